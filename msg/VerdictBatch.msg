# The rule's verdict on each rollout up to one sample. With no rows, it ends the batch.

uint64 batch       # counts up over the run
uint32 step        # the sample, from 0
float64 time       # of that sample, s
uint32[] rows      # which rollouts of the batch follow, in order

float64[] robustness  # of the trace so far, in the rule's units
uint8[] satisfied     # 1 where the trace so far keeps the rule
float64[] lower       # bounds on the robustness of the whole trace
float64[] upper
uint8[] decided       # 1 where the rollout is simulated no further
float64[] margins     # rows x atoms: the robustness of each of the rule's comparisons now
float64[] features    # rows x features: what the splitting score may read
string[] count_names  # events in the step that led here, such as planner fallbacks
int64[] counts        # count_names x rows
uint8[] final         # 1 where the rollout's trace ends at this sample
float64[] guide       # how near failure is now; empty where the robustness serves as the guide
