"""How many rows go into a batch, where there is a choice. That never changes a result."""

WORKER_SAMPLES = 100_000  # rows times samples for one worker: enough to hide Python's overhead
MAX_WORKERS = 8  # whose rows are in one shared batch, which the sampler's process has to hold
_MIN_ROWS = 100  # of long rollouts, unless their samples would then take too much memory
_MAX_SAMPLES = 1_000_000


def rows_for(workers: int, steps: int) -> int:
    """Return the rows of a batch for so many workers."""
    floor = min(_MIN_ROWS, _MAX_SAMPLES // (steps + 1))
    return max(WORKER_SAMPLES * min(workers, MAX_WORKERS) // (steps + 1), floor)
