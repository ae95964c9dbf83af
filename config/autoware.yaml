# Autoware's pure pursuit behind examples/autoware_planner.py. It needs Autoware sourced: see
# docs/autoware.md. `--scenario` takes any OpenSCENARIO file, such as one of the ALKS suite.
format: 1
scenario: cut_in.xosc
rule: no_collision

planner:
  kind: external
stack:
  profile: autoware
  command: [ros2, launch, ../examples/pure_pursuit.launch.py]  # relative to this file
  prediction_horizon: 0.5  # this planner reads no predictions
  wait_for: [/planning/trajectory]
  record: [/planning/trajectory, /control/command/control_cmd]
  topics:
    route: route
    answer: /control/command/control_cmd
