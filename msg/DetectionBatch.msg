# What the ego's detector saw at one sample.

uint64 batch       # counts up over the run
uint32 step        # the sample, from 0
float64 time       # of that sample, s
uint32[] rows      # which rollouts of the batch follow, in order
uint32 slots       # vehicles a rollout; the ego is the first

# Laid out as in WorldBatch. A missed vehicle is all zeros; a detected one has a pose and a size.
float64[] vehicles
