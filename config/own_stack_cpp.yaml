# own_stack.yaml for examples/own_planner.cpp, which is built wherever rclcpp is installed.
format: 1
spec: "always (forall o: ahead_in_lane(o) -> gap(o) > 0.5 * speed)"  # half a second's gap

planner:
  kind: external
stack:
  command: [ros2, run, stlams_ros, own_planner]
  restore: snapshot
  objects: detections

# The planner cannot change lanes, so the parked car is moved away, and it follows the merging one.
simulator:
  steps: 30
  vehicles:
    11: {shift: 180}
    12: {shift: 60}
    13: {shift: 19.3}
perception:
  model: simple
  miss_rate: 0.1
  position_sd: 0.6

sampling:
  n: 40
  k: 8
