"""Private: the run folder and the evidence in it."""
