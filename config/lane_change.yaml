# The paper's lane change, calibrated so that each of its four rules is broken rarely but not never.
# docs/lane-change.md says why each value differs from the default, and docs/config.md lists all keys.
format: 1
rule: safe_distance

simulator:
  vehicles:
    11: {shift: 12}                      # parked
    12: {shift: 12, speed_factor: 0.61}  # cuts into the left lane
    13: {shift: 27}                      # merges from the ramp

planner:
  weights:
    destination: 3
    speed: 0.7

rule_parameters:
  max_braking: 1000   # leaves a plain time gap as the safe distance
  reaction_time: 0.45
  cut_in_grace: 0.3
  abrupt_braking: 7.3
  slow_leader_margin: 30
  flow_margin: 19.6
