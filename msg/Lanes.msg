# The ego's road, for a stack under test. It is latched, and sent again after every reset.

std_msgs/Header header   # the map frame; the stamp is zero
Lane[] lanes             # from right to left
float64 reference_speed  # the speed that the ego is asked to keep, m/s
