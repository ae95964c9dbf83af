"""Lets a signal's KeyboardInterrupt wait while rclpy's executor runs, which would print it."""

import threading


class _State(threading.local):
    held = pending = False


_state = _State()


def interrupt() -> None:
    """For a signal handler: raise KeyboardInterrupt now, or as soon as it is no longer held."""
    _state.pending = _state.held
    if not _state.held:
        raise KeyboardInterrupt


def hold(held: bool) -> None:
    """Hold interrupts back in this thread, or let them through again."""
    _state.held = held
    if _state.pending and not held:
        interrupt()
