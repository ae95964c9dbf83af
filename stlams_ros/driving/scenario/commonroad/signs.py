"""The speed limits that a map's signs set, and those that cannot be made out."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence

from commonroad.scenario.traffic_sign import TrafficSignIDCountries

from stlams_ros.driving.scenario.model import Lanelet
from stlams_ros.errors import InputError

_SPEED_SIGNS = {
    sign.value.casefold()
    for country in TrafficSignIDCountries.values()
    for name, sign in country.__members__.items()
    if name in ("MAX_SPEED", "MAX_SPEED_ZONE_START")
}
_SPEED = re.compile(r"([-+]?(?:\d+[.,]?\d*|\.\d+)(?:e[-+]?\d+)?)\s*([a-z/ ]*)")
_UNITS = {
    **dict.fromkeys(("", "ms", "mps"), 1.0),
    **dict.fromkeys(("kmh", "kph", "kmph", "kmhr"), 1 / 3.6),
    **dict.fromkeys(("mph", "mih"), 0.44704),
}
_NO_LIMIT = ("inf", "infinity", "none", "no limit", "unlimited")
_FASTEST_SIGN = 50.0  # m/s; no road is signed above this, so such a round number is in other units
_MAX_SHOWN = 3


def parse_speed(text: str) -> float:
    """Return m/s, which is also CommonRoad's unit for a bare number."""
    text = text.strip().casefold()
    if text in _NO_LIMIT:
        return math.inf
    match = _SPEED.fullmatch(text)
    if match is None or (unit := re.sub("[/ ]", "", match[2])) not in _UNITS:
        raise InputError(
            f"{text[:40]!r} is no speed. Write a number in m/s, or add a unit: 80 km/h, 55 mph."
        )
    return float(match[1].replace(",", ".")) * _UNITS[unit]


def signed_limit(elements: Iterable[tuple[str, Sequence[str]]]) -> float:
    """Return the limit of a sign's (id, values): inf if it sets none, NaN if it does not say."""
    limits = [math.inf]
    for kind, values in elements:
        # The German catalogue numbers the variants of a sign, as in 274-60.
        if {kind := kind.strip().casefold(), kind.rpartition("-")[0]} & _SPEED_SIGNS:
            given = [value for value in values if value.strip()]
            limits.append(parse_speed(given[0]) if given else math.nan)
    return math.nan if any(map(math.isnan, limits)) else min(limits)


class Signs:
    """Gives lanelets their limits, and notes each limit that does not reach its lanelet."""

    def __init__(self, limits: Mapping[str, float]) -> None:
        self._limits = limits
        self._used: set[str] = set()
        self._lost: dict[str, None] = {}

    def limit_of(self, lanelet: int, signs: Iterable[str]) -> float:
        found = {sign: self._limits.get(sign) for sign in signs}
        self._used.update(found)
        known = [one for one in found.values() if one is not None and not math.isnan(one)]
        least = min(known, default=math.inf)
        for sign, limit in found.items():
            if limit is None and least == math.inf:
                self._lost[f"lanelet {lanelet} names the sign {sign[:20]}, which is missing"] = None
            elif limit is not None and math.isnan(limit):
                self._lost[f"speed sign {sign} has no additionalValue"] = None
            elif limit == least and _FASTEST_SIGN <= least < math.inf and least % 5 == 0:
                self._lost[f"sign {sign} says {least:g} with no unit, which means m/s"] = None
        return least

    def lost_limits(self, lanelets: Iterable[Lanelet]) -> str:
        """Once all lanelets are read: why a limit may be missing or too high, or nothing."""
        lost = list(self._lost)
        if any(lanelet.speed_limit == math.inf for lanelet in lanelets):
            lost += [
                f"no lanelet refers to speed sign {sign}"
                for sign, limit in self._limits.items()
                if limit != math.inf and sign not in self._used
            ]
        more = f"; and {len(lost) - _MAX_SHOWN} more" if len(lost) > _MAX_SHOWN else ""
        return "; ".join(lost[:_MAX_SHOWN]) + more
