# What the orchestrator has read and checked, sent once, so that no other node reads it again.

string config      # the resolved config, as JSON
uint8[] scenario   # the scenario, as plain arrays in NumPy's .npz format
string folder      # the run folder; empty if there is none
