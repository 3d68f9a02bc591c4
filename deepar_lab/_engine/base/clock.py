"""A call's clock. It stands still while kernels compile, or a first call would get nothing done."""

import time

from numba.core import event

COMPILING = "numba:compiler_lock"  # also held while a kernel loads from the cache


class Clock(event.Listener):
    """Counts seconds from its making. While it listens to `COMPILING`, it leaves those out."""

    def __init__(self) -> None:
        self._zero = self._stopped_at = time.perf_counter()
        self._depth = 0

    def read(self) -> float:
        """Return the seconds so far."""
        return (self._stopped_at if self._depth else time.perf_counter()) - self._zero

    def on_start(self, _: event.Event) -> None:
        """Note that the compiler is entered, perhaps from within itself."""
        if not self._depth:
            self._stopped_at = time.perf_counter()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        """Note that it is left. Another thread may have entered it before the listening began."""
        if self._depth == 1:
            self._zero += time.perf_counter() - self._stopped_at
        self._depth = max(0, self._depth - 1)
