"""Orders and replies on their way between processes: a pickle, and its large arrays beside it, uncopied."""

import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Message = Sequence[NDArray[np.uint8]]

_LARGE = 1 << 16  # bytes
_ALIGNMENT = 16


def pack(value: Any) -> Message:
    """The message shares memory with `value`, which must not change until it is sent."""
    large: list[memoryview] = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _LARGE:
            return True
        large.append(buffer.raw())
        return False

    rest = pickle.dumps(value, pickle.HIGHEST_PROTOCOL, buffer_callback=stays_inside)
    return [np.frombuffer(part, np.uint8) for part in (memoryview(rest), *large)]


def unpack(message: Message) -> Any:
    """Arrays come back aligned, and writable if they were: the kernels are compiled for such."""
    rest, *large = message
    buffers = [p if p.flags.writeable and p.ctypes.data % _ALIGNMENT == 0 else p.copy() for p in large]
    return pickle.loads(rest.data, buffers=buffers)


def size(message: Message) -> int:
    return sum(part.nbytes for part in message)
