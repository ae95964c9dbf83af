"""The stack's services that `stack.restore` calls: to reset it, or to save and load its state."""

import array
from collections.abc import Callable
from typing import Any

from stlams_ros.config.stack import StackSettings
from stlams_ros.errors import RunError
from stlams_ros.nodes.bridge.link import Link, message_class
from stlams_ros.nodes.bridge.places import Place
from stlams_ros.nodes.bridge.wiring import LOAD_TYPE, SAVE_TYPE, Wiring
from stlams_ros.nodes.executor import Caller
from stlams_ros.srv import LoadState, SaveState


class Restorer:
    def __init__(
        self,
        link: Link,
        stack: StackSettings,
        place: Place,
        wiring: Wiring,
        responses: Callable[[list[Caller]], list[Any]],
    ) -> None:
        """`responses` waits for what some callers have asked."""
        self._place, self._responses = place, responses
        self.times = 1  # that each reset or load is asked for
        self.callers: list[Caller] = []
        if stack.restore == "snapshot":
            self._savers = [Caller(link, SaveState, n) for n in wiring.services_of(SAVE_TYPE)]
            self._loaders = [Caller(link, LoadState, n) for n in wiring.services_of(LOAD_TYPE)]
            self.callers = [*self._savers, *self._loaders]
        elif stack.resets_by_service:
            name = place.resolve(stack.reset_service)
            self.callers = [Caller(link, message_class(wiring.services[name]), name)]

    def reset(self) -> None:
        [caller] = self.callers
        for _ in range(self.times):
            caller.send()
            [response] = self._responses([caller])
        if not getattr(response, "success", True):
            raise RunError(f"The stack's {caller.name} service failed: {response.message}")

    def start_saving(self) -> None:
        """Ask for the stack's state, which it can give while the simulator steps."""
        for caller in self._savers:
            caller.send()

    def finish_saving(self) -> list[bytes]:
        return [response.state.tobytes() for response in self._responses(self._savers)]

    def load(self, states: list[bytes], time_shift: int) -> None:
        if len(states) != len(self._loaders):
            raise RunError(
                f"A snapshot holds the states of {len(states)} node(s), and {len(self._loaders)} "
                f"serve LoadState in {self._place}."
            )
        for _ in range(self.times):
            for caller, state in zip(self._loaders, states, strict=True):
                caller.send(state=array.array("B", state), time_shift=time_shift)
            self._responses(self._loaders)
