"""Strict JSON for results: infinities are written as the strings "inf" and "-inf"."""

import json
import math
from collections.abc import Mapping
from typing import Any


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_json(value: Any, indent: int | None = None) -> str:
    """Return `value`, which may hold NumPy arrays, as JSON text. NaN becomes null."""
    return json.dumps(_plain(value), indent=indent, allow_nan=False)
