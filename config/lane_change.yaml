# The paper's lane change, calibrated so that each of its four rules is broken rarely but not never.
# docs/lane-change.md says why each value differs from its default. docs/config.md lists all keys.
format: 1
rule: safe_distance

simulator:
  vehicles:
    11: {shift: 6.3}                         # parked
    12: {shift: 10.06, speed_factor: 0.545}  # cuts into the left lane
    13: {shift: 30.5, speed_factor: 0.72}    # merges from the ramp

planner:
  headway: 0.15
  weights:
    destination: 3
    speed: 0.3
    acceleration: 4
    jerk: 2

tracker:
  position_sd: 0.6  # calmer than the default: one stray detection does not start a lane change

rule_parameters:
  max_braking: 1000  # leaves a plain time gap as the safe distance: about a car's length
  reaction_time: 0.18
  cut_in_grace: 0.3
  abrupt_braking: 3.15
  slow_leader_margin: 30
  flow_margin: 19.4
