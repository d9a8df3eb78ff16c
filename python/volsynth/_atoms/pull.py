"""The image's force in an anneal that runs in this process. In LAMMPS's variables it takes as long as the bonds'."""

import contextlib
import signal
import threading
from collections.abc import Iterator
from typing import Any

from volsynth import _kernels
from volsynth._core.types import Array, Floats


class ImagePull:
    def __init__(self, potential: Floats, sides: Array) -> None:
        """Both are in the order (z, y, x)."""
        self._potential, self._sides = potential, sides.tolist()
        self._failure: BaseException | None = None

    def apply(self, _caller: Any, _step: int, _count: int, _ids: Array, positions: Array, forces: Array) -> None:
        """The callback of `fix external`."""
        try:
            forces[:, ::-1] = _kernels.image_forces(self._potential, self._sides, positions[:, ::-1])
        except BaseException as error:
            self._failure = error

    @contextlib.contextmanager
    def guarded(self) -> Iterator[None]:
        """Hold back errors and signals until LAMMPS returns. Raised in a callback, even Ctrl-C would be ignored."""
        is_main, arrived = threading.current_thread() is threading.main_thread(), list[int]()
        try:
            with contextlib.ExitStack() as handlers:
                for number in signal.valid_signals() if is_main else ():
                    if callable(handler := signal.getsignal(number)):
                        handlers.callback(signal.signal, number, handler)
                        signal.signal(number, lambda number, _: arrived.append(number))
                yield
        finally:
            for held in arrived:
                signal.raise_signal(held)
        if self._failure:
            raise self._failure
