# What the tracker believes at one sample.

uint64 batch       # counts up over the run
uint32 step        # the sample, from 0
float64 time       # of that sample, s
uint32[] rows      # which rollouts of the batch follow, in order
uint32 slots       # vehicles a rollout; the ego is the first

# Laid out as in WorldBatch. A vehicle with no track is all zeros.
float64[] vehicles

# rows x (slots - 1) x points x 2: s and d (m) of each other vehicle, now and at the next samples.
uint32 points
float64[] predictions
