"""From probabilities to decisions: many cases under one budget, and two configs side by side.

allocation, rate           the statistics of a campaign, which know no cars
    pairing, ratio             those of a comparison, likewise
file                       a campaign file to its cases
run                        their pilots and then their runs, in a `folder`, to `verdicts`
outputs, page, sweep       JSON, CSV and JUnit XML; the overview; the map of a sweep
comparison                 two configs; `comparison_page` shows it
    running                    what both ask of whatever runs a config
"""
