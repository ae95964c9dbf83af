# The other road users at one step, for a stack under test. One that is missed is left out.

std_msgs/Header header   # the step's simulated time, and the map frame
bool tracked             # tracks, with speeds and predictions; otherwise raw detections
float64 prediction_step  # s
Object[] objects
