# A node's heartbeat. A thread of its own sends it, so it also beats while the node is busy.

string name
uint32 process_id
bool ready          # the node has built its component
float64 busy_for    # how long it has been at its current piece of work, s; 0 when idle
uint64 handled      # messages and requests handled so far
string error        # why the node has given up, for the user; empty while all is well
bool bad_input      # the error lies in what the user supplied
