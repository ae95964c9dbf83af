"""The paper's experiments on the lane change, as small jobs that can be resumed."""
