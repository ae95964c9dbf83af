"""The two ways in which a job ends early. Their messages are written for the user."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Something the user supplied is wrong. Names the file, the place and the cause."""

    exit_status = 2


class RunError(RuntimeError):
    """The input was accepted, but the run could not be finished."""

    exit_status = 3


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return a sentence, with a leading space, that suggests the nearest known name, or ""."""
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = difflib.get_close_matches(name.lower(), by_lower_case, n=1)
    return f" Did you mean '{by_lower_case[nearest[0]]}'?" if nearest else ""
