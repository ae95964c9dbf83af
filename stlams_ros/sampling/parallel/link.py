"""Messages between a process and its fork, on a private pair of sockets."""

import pickle
import socket
from typing import Any

import numpy as np

_SOCKET_BUFFER = 4 << 20  # so that a stage's answer is written in one go, where Linux allows it
_LARGE = 1 << 16  # bytes from which an array goes by itself, to save copying it at both ends
_SIZE = np.dtype("<u8")


def socket_pair() -> tuple[socket.socket, socket.socket]:
    ends = socket.socketpair()
    for end in ends:
        end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SOCKET_BUFFER)
    return ends


def send(link: socket.socket, message: Any) -> None:
    large: list[memoryview] = []

    def stays_in_pickle(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE:
            return True
        large.append(buffer.raw())
        return False

    parts = [memoryview(pickle.dumps(message, 5, buffer_callback=stays_in_pickle)), *large]
    sizes = np.array([len(parts), *(part.nbytes for part in parts)], _SIZE)
    for part in (sizes.data, *parts):
        link.sendall(part, socket.MSG_NOSIGNAL)


def receive(link: socket.socket) -> Any:
    (count,) = np.frombuffer(_read(link, _SIZE.itemsize), _SIZE).tolist()
    sizes = np.frombuffer(_read(link, count * _SIZE.itemsize), _SIZE).tolist()
    data, *large = (_read(link, size) for size in sizes)
    return pickle.loads(data, buffers=large)  # noqa: S301  (from our own parent or fork)


def _read(link: socket.socket, length: int) -> memoryview:
    data, filled = np.empty(length, np.uint8).data, 0
    while filled < length:
        count = link.recv_into(data[filled:])
        if count == 0:
            raise ConnectionResetError("the other process has ended")
        filled += count
    return data
