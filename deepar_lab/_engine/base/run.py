"""The limits, threads, seed and progress display of one call."""

import math
import os
import sys
import warnings
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from threading import get_ident
from typing import Any, Self, TypeVar

import numpy as np
from numba.core import event

from . import validate
from .clock import COMPILING, Clock
from .interrupts import Interrupts
from .jit import Seed

DEFAULT_MEMORY = 1_500_000_000  # bytes of tables, which keeps the whole process under 2 GB
QUIET_SECONDS = 1.0
HOPELESS_SECONDS = 3600.0
_DRAIN_SECONDS = 3.0
_RECOUNT_SECONDS = 0.5  # between two looks at the size of a cluster
_BAR_STYLE = {"leave": False, "miniters": 0, "bar_format": "{percentage:3.0f}%|{bar:20}| {desc}"}

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


class OutOfTimeError(Exception):
    """The time limit has passed. Caught inside the package, never seen by a caller."""


class Run:
    """Hands out work in short pieces, so that limits and Ctrl-C take effect between them."""

    def __init__(
        self,
        workers: int | None = None,
        executor: Executor | None = None,
        time_limit: float | None = None,
        memory_limit: float | None = None,
        progress: bool | None = None,
        rng: Seed = None,
    ) -> None:
        if executor is not None and not isinstance(executor, Executor):
            raise TypeError(
                f"executor must be a concurrent.futures.Executor, not {type(executor).__name__}; "
                "for Dask, pass client.get_executor()"
            )
        if progress not in (None, True, False):
            raise TypeError(f"progress must be True, False or None, not {progress!r}")
        self._clock, self._thread = Clock(), get_ident()
        self.executor, self._seed = executor, None if rng is None else validate.generator(rng)
        self._workers = _cores() if workers is None else validate.whole("workers", workers, 1)
        self.threads = self._workers if executor is None else min(self._workers, _cores())
        self._recount_at = 0.0 if workers is None and executor is not None else math.inf
        self._deadline = validate.positive("time_limit", time_limit, default=math.inf)
        self.memory = validate.positive("memory_limit", memory_limit, default=DEFAULT_MEMORY)
        self.advice: Callable[[], str] | None = None  # more to say about a hopeless run
        self._progress, self._may_warn = progress, self._deadline == math.inf
        self.begin("preparing")
        self._bar: Any = None
        self._pool: ThreadPoolExecutor | None = None
        self._interrupts = Interrupts()

    def __enter__(self) -> Self:
        event.register(COMPILING, self._clock)
        self._interrupts.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._deadline = -math.inf  # stops what the threads are still doing
        try:
            if self._pool is not None:
                self._pool.shutdown(wait=False, cancel_futures=True)
            if self._bar is not None:
                self._bar.close()
        finally:
            event.unregister(COMPILING, self._clock)
            self._interrupts.stop()

    @cached_property
    def rng(self) -> np.random.Generator:
        """The call's generator. Seeding one from the system takes as long as a small exact sum."""
        return np.random.default_rng(self._seed)

    def new_key(self) -> int:
        """Draw the key from which all batches of one run get their streams."""
        return int(self.rng.integers(2**63))

    @property
    def workers(self) -> int:
        """How many tasks run at once. A cluster may grow or shrink during the call."""
        if self.seconds >= self._recount_at:
            self._workers = _capacity(self.executor)
            self._recount_at = self.seconds + _RECOUNT_SECONDS
        return self._workers

    @property
    def seconds(self) -> float:
        """The time since the call began, without compiling."""
        return self._clock.read()

    @property
    def time_left(self) -> float:
        """The time until the limit, or until the end of the innermost `until`."""
        return max(0.0, self._deadline - self.seconds)

    @contextmanager
    def until(self, seconds: float) -> Iterator[None]:
        """Give a block of code at most `seconds`, and go on after it if they run out."""
        outer, self._deadline = self._deadline, min(self._deadline, self.seconds + seconds)
        try:
            with suppress(OutOfTimeError):
                yield
        finally:
            self._deadline = outer

    def check(self) -> None:
        """Mark a point where the call may stop. In the call's own thread, refresh the bar too."""
        self._interrupts.check()
        if (seconds := self.seconds) > self._deadline:
            raise OutOfTimeError
        if seconds > QUIET_SECONDS and get_ident() == self._thread:
            self._show()

    def begin(self, phase: str) -> None:
        """Name what the call does from now on, for the progress bar."""
        self._phase, self._began, self._done, self._left = phase, self.seconds, 0.0, math.nan

    @property
    def paced(self) -> bool:
        """Whether the phase has lasted long enough for its pace to mean something."""
        return self.seconds > self._began + QUIET_SECONDS / 2

    def advance(self, done: float, most: float = 0.0) -> None:
        """Note how much of the phase is done, `forecast` the rest up to `most`, and `check`."""
        self._done = min(done, 0.99)
        if self.paced:
            self._left = (self.seconds - self._began) * (1 / self._done - 1) if done else math.inf
            self.forecast(min(self._left, most))
        self.check()

    def forecast(self, seconds_left: float, hedge: str = "") -> None:
        """Warn once if a call with no time limit is not going to finish."""
        if seconds_left > HOPELESS_SECONDS and self._may_warn:
            self._may_warn, advice = False, self.advice() if self.advice else ""
            warn(
                f"the forecast for this run is {hedge}{duration(seconds_left)}; "
                f"stop it with Ctrl-C, and set time_limit or ask for less{advice}"
            )

    def map(
        self, function: Callable[[_Task], _Result], tasks: Iterable[_Task], *, spread: bool = True
    ) -> Generator[_Result, None, None]:
        """Yield the results of tasks in order, from this call's threads if `spread`."""
        if spread and self.threads > 1:
            self._pool = self._pool or ThreadPoolExecutor(self.threads, "deepar_lab")
            yield from self.gather(self._pool, function, tasks)
        else:
            for task in tasks:
                self.check()
                yield function(task)

    def gather(
        self, executor: Executor, function: Callable[[_Task], _Result], tasks: Iterable[_Task]
    ) -> Generator[_Result, None, None]:
        """Yield the results of tasks in order, with just enough submitted to keep all busy."""
        waiting = iter(tasks)
        pending: deque[Future[_Result]] = deque()
        try:
            while True:
                self.check()
                ahead = self.threads + 1 if executor is self._pool else 2 * self.workers + 1
                for task in islice(waiting, max(0, ahead - len(pending))):
                    pending.append(executor.submit(function, task))
                if not pending:
                    return
                if pending[0].done() or wait([pending[0]], timeout=0.05).done:
                    yield pending.popleft().result()
        finally:
            if isinstance(executor, ThreadPoolExecutor | ProcessPoolExecutor):
                for future in pending:
                    future.cancel()
            else:
                # Dask logs an error for a task that ends after it was cancelled, and a warning for
                # one that still runs when its cluster closes. So the few short tasks may finish.
                self._interrupts.check()
                wait(pending, timeout=min(_DRAIN_SECONDS, self.time_left))

    def _show(self) -> None:
        ahead = "" if math.isnan(self._left) else f", {duration(self._left)} left"
        text = f"{self._phase}: {self.seconds:.0f} s so far{ahead}"
        notebook = "ipykernel" in sys.modules
        if self._progress is None:
            watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
            self._progress = watched and os.environ.get("DEEPAR_LAB_PROGRESS") != "0"
        if not self._progress:
            return
        if self._bar is None:
            from tqdm import tqdm

            stream = sys.stdout if notebook else sys.stderr  # Jupyter paints stderr red
            self._bar = tqdm(desc=text, total=1.0, file=stream, **_BAR_STYLE)
        self._bar.set_description_str(text, refresh=False)
        self._bar.update(self._done - self._bar.n)


def duration(seconds: float) -> str:
    """Put a forecast into words."""
    if seconds > 3e16:
        return "over a billion years"
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"about {seconds / length:,.0f} {unit}"
    return f"about {seconds:.0f} s"


def warn(message: str) -> None:
    """Issue a RuntimeWarning that points at the caller's own line."""
    frame, level, package = sys._getframe(), 1, str(Path(__file__).parents[2]) + os.sep
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


def _cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _capacity(executor: Any) -> int:
    """Guess how many tasks an executor runs at once; the interface has no way to ask."""
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return max(1, int(sum(client.nthreads().values())))  # type: ignore[union-attr]
    return int(getattr(executor, "_max_workers", _cores()))
