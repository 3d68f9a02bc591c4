"""Make Ctrl-C come out of a call as KeyboardInterrupt, whatever it lands in.

Python raises the exception in the next Python code that runs. That may be a helper which numba
calls to hand an array back, and then it turns into SystemError. Or it may be a callback of the
compiler, which drops it. So the exception is noted as it is raised, and raised again if need be.
"""

# The wrappers in `signal` take a fifth as long as the whole permanent of a small matrix.
import _signal  # type: ignore[import-not-found]
import threading
from typing import Any


class Interrupts:
    """Watches the program's own SIGINT handler, which stays in charge, from `start` to `stop`."""

    _handler: Any = None
    _raised: BaseException | None = None

    def start(self) -> None:
        """Begin to watch. Only the main thread gets signals."""
        handler = _signal.getsignal(_signal.SIGINT)
        if callable(handler) and threading.current_thread() is threading.main_thread():
            self._handler = handler
            _signal.signal(_signal.SIGINT, self._note)

    def check(self) -> None:
        """Raise what the handler has raised, if anything."""
        if self._raised is not None:
            raise self._raised from None

    def stop(self) -> None:
        """Put the handler back, and `check`."""
        if self._handler is not None:
            _signal.signal(_signal.SIGINT, self._handler)
        self.check()

    def _note(self, *arguments: Any) -> None:
        try:
            self._handler(*arguments)
        except BaseException as error:
            self._raised = error
            _signal.signal(_signal.SIGINT, self._handler)  # `stop` may never be reached
            raise
