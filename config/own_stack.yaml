# Tests examples/own_planner.py. docs/own-stack.md explains how to put yours in its place.
format: 1
rule: safe_distance

planner:
  kind: external
stack:
  command: ["{python}", ../examples/own_planner.py]  # relative to this file
  restore: snapshot
  objects: detections

# The planner cannot change lanes, so the parked car is moved away, and it follows the merging one.
simulator:
  steps: 30
  vehicles:
    11: {shift: 180}
    12: {shift: 60}
    13: {shift: 8}
perception:
  model: simple
  position_sd: 0.6

sampling:
  n: 40
  k: 8
