# Another road user, as the ego perceives it. Positions are in the frame of the Objects message.

int64 id               # its id in the scenario, the same at every step
string kind            # its CommonRoad type, such as "car" or "truck"
float64 x              # of the box's centre, m
float64 y
float64 yaw            # rad
float64 length         # m
float64 width
float64 height

# A raw detection has zeros and empty lists here.
float64 speed          # along its yaw, m/s
float64 acceleration   # m/s^2
float64[] predicted_x  # where its centre is expected after 1, 2, ... prediction steps, m
float64[] predicted_y
