"""Failures by cause.

| `judge` | which predicates and which vehicle broke the rule in one drive |
| `events` | that, the manoeuvres and the impact speed, for each kept failure |
| `parameters` | where failures lie among the scenario's parameters |
| `reruns` | what removes them |
| `sample` | shares and quantiles by weight |
| `grouping` | sorts them into groups by all of those |
| `groups` | the groups as they are stored, and in words |
"""
