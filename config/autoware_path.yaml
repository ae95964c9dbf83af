# As autoware.yaml, but Autoware's map loader reads the road, and its path generator the route.
format: 1
scenario: cut_in.xosc
rule: no_collision

planner:
  kind: external
stack:
  profile: autoware
  command: [ros2, launch, ../examples/pure_pursuit.launch.py, "map:={map}"]
  prediction_horizon: 0.5
  wait_for: [/planning/path, /planning/trajectory]
  record: [/planning/path, /planning/trajectory, /control/command/control_cmd]
  topics:
    answer: /control/command/control_cmd
