"""From probabilities to decisions: many cases under one budget, and two configs side by side.

allocation, rate, ratio    the statistics, which know no cars
file                       a campaign file to its cases
run                        their pilots and then their runs, in a `folder`, to `verdicts`
outputs, page, sweep       JSON, CSV and JUnit XML; the overview; the map of a sweep
comparison                 two configs; `comparison_page` shows it
"""
