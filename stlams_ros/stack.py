"""For a node of the stack under test: the two services that `stack.restore: snapshot` calls.

It imports nothing but those services' types, so it suits any rclpy process.
"""

import array
import json
from collections.abc import Callable
from typing import Any

from stlams_ros.srv import LoadState, SaveState

__all__ = ["offer_snapshots"]

_BYTES, _JSON = b"B1", b"J1"  # the kind of state, and the version of this framing


def offer_snapshots(node: Any, save: Callable[[], Any], load: Callable[[Any, int], None]) -> None:
    """Add the services `~/save_state` and `~/load_state` to an rclpy node.

    `save()` returns all that the node remembers, as bytes or as anything that JSON can hold.
    `load(state, time_shift)` gets it back, and adds `time_shift` nanoseconds to each time in it.
    An exception in either ends the estimate with its text.
    """

    def on_save(request: Any, response: Any) -> Any:
        try:
            response.state = array.array("B", _encode(save()))
        except Exception as error:
            response.error = ascii(error)
        return response

    def on_load(request: Any, response: Any) -> Any:
        try:
            load(_decode(bytes(request.state)), request.time_shift)
        except Exception as error:
            response.error = ascii(error)
        return response

    node.create_service(SaveState, "~/save_state", on_save)
    node.create_service(LoadState, "~/load_state", on_load)


def _encode(state: Any) -> bytes:
    if isinstance(state, bytes | bytearray):
        return _BYTES + state
    return _JSON + json.dumps(state, default=_as_list).encode()


def _as_list(value: Any) -> Any:
    if not hasattr(value, "tolist"):  # as NumPy's arrays and scalars have
        raise TypeError(f"a state must be bytes or fit JSON, and holds a {type(value).__name__}")
    return value.tolist()


def _decode(data: bytes) -> Any:
    kind, content = data[:2], data[2:]
    if kind not in (_BYTES, _JSON):
        raise ValueError("this state is damaged, or was saved by a newer release")
    return content if kind == _BYTES else json.loads(content)
