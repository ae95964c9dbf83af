# The true state of a batch of rollouts at one sample. With no rows, it ends the batch.

uint64 batch       # counts up over the run
uint32 step        # the sample, from 0
float64 time       # of that sample, s
uint32[] rows      # which rollouts of the batch follow, in order
uint32 slots       # vehicles a rollout; the ego is the first

# rows x slots x 13: present (1 or 0); x, y of the box's centre in the map frame (m); yaw (rad);
# speed (m/s); acceleration (m/s^2); yaw rate (rad/s); s, d along and left of the road (m);
# heading relative to the road (rad); length, width, height (m).
float64[] vehicles

# The commands that led here, laid out as in CommandBatch. Zeros at step 0.
float64[] commands

uint8[] terminated    # 1 where the scenario's stop trigger has fired, which ends the rollout
string[] count_names  # events in the step that led here, such as those of the storyboard
int64[] counts        # count_names x rows
float64[] expected    # as in the CommandBatch that led here
