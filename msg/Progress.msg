# How far the estimate has come, after a batch. None of it is an estimate of the probability.

string phase               # "pilot" or "sampling"
float64 fraction           # of the work, from 0 to 1; a guess for splitting
uint64 steps               # simulated so far
uint32 repeats_done
uint32 repeats
uint32 stage               # splitting stages finished in the first unfinished repeat
float64 level              # of its last stage, in the score's units
float64 level_probability  # the estimated chance of a score below that level
