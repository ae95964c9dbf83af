# What the planner asks of the ego from one sample to the next.

uint64 batch       # counts up over the run
uint32 step        # the sample, from 0
float64 time       # of that sample, s
uint32[] rows      # which rollouts of the batch follow, in order

# A row each: acceleration (m/s^2); yaw rate (rad/s); 1 where the planner failed and its fallback
# action stands in.
float64[] commands

# For the splitting score alone, a row each: points of the plan, and the nearest vehicles' tracks.
float64[] expected
