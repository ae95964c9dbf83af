# Tests commonroad-idm-planner. docs/own-stack.md has the commands that make its environment.
format: 1
spec: always (acceleration > -8)  # noisy tracks must not make it brake this hard

planner:
  kind: external
stack:
  command: [../.env/idm/bin/python, ../examples/idm_planner.py]  # relative to this file
  restore: stateless

# The planner cannot change lanes, so the parked car is moved away, and it follows the merging one.
simulator:
  steps: 25
  vehicles:
    11: {shift: 180}
    12: {shift: 60}
    13: {shift: 16}
perception:
  model: simple
  miss_rate: 0.1
  position_sd: 0.6

sampling:
  method: ams
  n: 60
