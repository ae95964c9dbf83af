"""Seeds for the many runs of one job."""

import hashlib

_BYTES = 6  # a JSON reader that knows only doubles still gets the seed right


def derived_seed(*words: int | str) -> int:
    """Return the seed of the run that these words name. Its noise is independent of any other's."""
    digest = hashlib.sha256("/".join(map(str, words)).encode()).digest()
    return int.from_bytes(digest[:_BYTES], "big")
