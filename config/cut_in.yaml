# A cut-in on a motorway, with distributions fitted to 297 that were observed in 63 hours of driving.
# They come from the scenarios published by de Gelder et al. (IEEE Access 9, 2021), in
# ErwindeGelder/ScenarioRiskQuantification: MIT licence, copyright (c) 2021 ErwindeGelder.
# No row of the data is here. docs/openscenario.md says how it was fitted, and what the fit misses.
format: 1
scenario: cut_in.xosc
rule: no_collision

parameters:
  EgoSpeed: {normal: {mean: 26.23, sd: 4.38}, range: [5, 42]}
  SpeedSpread: {choice: {3.0: 0.988, 12.8: 0.012}}  # a few are far slower or faster than the rest
  SpeedResidual: {normal: {mean: 0, sd: 1}}
  GapResidual: {normal: {mean: 0, sd: 1.19}}  # of the gap's square root
  LateralSpeed: {lognormal: {mean: 0.764, sd: 0.28}, range: [0.25, 2.5]}
  Side: {choice: [1, -1]}  # the data does not say

planner:
  lane_changes: false
