"""The limits, threads, seed and progress of one call."""

import math
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cached_property
from threading import get_ident
from typing import Self, TypeVar

import numpy as np
from numba.core import event

from . import validate
from .clock import COMPILING, Clock
from .interrupts import Interrupts
from .jit import Seed
from .progress import HOUR, Bar, duration, megabytes, warn
from .workers import capacity, cores, in_order

DEFAULT_MEMORY = 1_500_000_000  # bytes of tables, which keeps the whole process under 2 GB
SLIGHT_BYTES = 50e6  # small beside Python and its libraries, so no call is refused for needing it
QUIET_SECONDS = 1.0  # a shorter call shows no bar
LONG_SECONDS = HOUR  # a longer forecast is worth a warning
_PACE_SECONDS = 0.5  # a phase must have lasted so long for its pace to mean something
_DRAIN_SECONDS = 3.0  # several times the length of a task on a cluster
_MOST_NOTES = 3  # on the memory limit, in one warning
_RECOUNT_SECONDS = 0.5  # between two looks at the size of a cluster

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


class OutOfTimeError(Exception):
    """The time limit has passed. Caught inside the package, never seen by a caller."""


class Run:
    """One call of the package, as a context manager. The arguments are those of `estimate`.

    All long work is done in short pieces, with a `check` between them. That is where the time limit
    and Ctrl-C take effect, and where the progress bar moves.

    Attributes
    ----------
    memory : float
        The bytes that tables may take.
    memory_limit : float
        The same if the user has set it, and else inf.
    threads : int
        How many threads of this process may work at once.
    deadline : float
        The reading of `seconds` at which `check` raises.
    advice : callable, optional
        Returns more to say in the warning about a long run.
    """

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
        self._seed = None if rng is None else validate.generator(rng)

        self.executor = executor
        self._workers = cores() if workers is None else validate.whole("workers", workers, 1)
        self.threads = self._workers if executor is None else min(self._workers, cores())
        self._recount_at = 0.0 if workers is None and executor is not None else math.inf
        self._pool: ThreadPoolExecutor | None = None

        self._clock = Clock()
        self._interrupts = Interrupts()
        self.deadline = validate.positive("time_limit", time_limit, default=math.inf)
        self.has_no_time_limit = self.deadline == math.inf
        self.memory_limit = validate.positive("memory_limit", memory_limit, default=math.inf)
        self.memory = DEFAULT_MEMORY if memory_limit is None else self.memory_limit
        self._ruled_out: list[str] = []  # by the memory limit

        self.advice: Callable[[], str] | None = None
        self._may_warn = self.has_no_time_limit
        self._progress = progress
        self._bar: Bar | None = None
        self._thread = get_ident()
        self.begin("preparing")

    def __enter__(self) -> Self:
        event.register(COMPILING, self._clock)
        self._interrupts.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.deadline = -math.inf  # stops what the threads are still doing
        try:
            if self._pool is not None:
                self._pool.shutdown(wait=False, cancel_futures=True)
            if self._bar is not None:
                self._bar.close()
        finally:
            event.unregister(COMPILING, self._clock)
            self._interrupts.stop()

    # Random numbers.

    @cached_property
    def rng(self) -> np.random.Generator:
        """The call's generator. Seeding one from the system takes as long as a small exact sum."""
        return np.random.default_rng(self._seed)

    def new_key(self) -> int:
        """Draw the key from which all batches of one stream of trials get their random numbers."""
        return int(self.rng.integers(2**63))

    # Limits.

    @property
    def seconds(self) -> float:
        """The time since the call began, without compiling."""
        return self._clock.read()

    @property
    def time_left(self) -> float:
        """The time until the limit, or until the end of the innermost `until`."""
        return max(0.0, self.deadline - self.seconds)

    def until(self, seconds: float) -> "_Allowance":
        """Give a `with` block at most `seconds`, and go on after it if they run out."""
        return _Allowance(self, seconds)

    def check(self) -> None:
        """Mark a point where the call may stop. In the call's own thread, refresh the bar too."""
        self._interrupts.check()
        seconds = self.seconds
        if seconds > self.deadline:
            raise OutOfTimeError
        if seconds > QUIET_SECONDS and get_ident() == self._thread:
            self._show()

    def check_time_for(self, seconds: float) -> None:
        """Stop before work that can't be interrupted, if its forecast is past the limit."""
        self.check()
        if seconds > self.time_left:
            raise OutOfTimeError

    def note_lack_of_memory(self, purpose: str) -> None:
        """Remember that the memory limit has ruled something out."""
        if purpose not in self._ruled_out and len(self._ruled_out) < _MOST_NOTES:
            self._ruled_out.append(purpose)

    @property
    def memory_advice(self) -> str:
        """A clause for the end of a warning, if the memory limit binds, and else nothing."""
        if not self._ruled_out:
            return ""
        purposes = " and ".join(self._ruled_out)
        return f"; the memory_limit of {megabytes(self.memory)} rules out {purposes}"

    # Progress.

    def begin(self, phase: str) -> None:
        """Name what the call does from now on, for the progress bar."""
        self._phase = phase
        self._phase_began = self.seconds
        self._done = 0.0
        self._seconds_to_go = math.nan

    @property
    def paced(self) -> bool:
        """Whether the phase has lasted long enough for its pace to mean something."""
        return self.seconds > self._phase_began + _PACE_SECONDS

    def advance(self, done: float, most: float = 0.0) -> None:
        """Note the share of the phase that is `done`, and `check`.

        If the pace so far says that the rest will be long, warn. The forecast in that warning is
        at most `most` seconds, so by default there is none.
        """
        self._done = min(done, 0.99)
        if self.paced:
            elapsed = self.seconds - self._phase_began
            self._seconds_to_go = elapsed * (1 / self._done - 1) if done else math.inf
            self.forecast(min(self._seconds_to_go, most))
        self.check()

    def forecast(self, seconds_to_go: float) -> None:
        """Warn once if a call with no time limit is going to take long."""
        if seconds_to_go <= LONG_SECONDS or not self._may_warn:
            return
        self._may_warn = False
        advice = self.advice() if self.advice else ""
        warn(
            f"the forecast for this run is {duration(seconds_to_go)}{self.memory_advice}; "
            f"stop it with Ctrl-C, and set time_limit or ask for less{advice}"
        )

    def _show(self) -> None:
        if self._bar is None:
            self._bar = Bar(self._progress)
        text = f"{self._phase}: {self.seconds:.0f} s so far"
        if not math.isnan(self._seconds_to_go):
            text += f", {duration(self._seconds_to_go)} left"
        self._bar.show(text, self._done)

    # Work on several threads or machines.

    @property
    def workers(self) -> int:
        """How many tasks run at once. A cluster may grow or shrink during the call."""
        if self.seconds >= self._recount_at:
            self._workers = capacity(self.executor)
            self._recount_at = self.seconds + _RECOUNT_SECONDS
        return self._workers

    def map(
        self, function: Callable[[_Task], _Result], tasks: Iterable[_Task], *, parallel: bool = True
    ) -> Generator[_Result, None, None]:
        """Yield the results of tasks in order, from this call's threads if `parallel`."""
        if parallel and self.threads > 1:
            if self._pool is None:
                self._pool = ThreadPoolExecutor(self.threads, "deepar_lab")
            yield from self.gather(self._pool, function, tasks)
        else:
            for task in tasks:
                self.check()
                yield function(task)

    def gather(
        self, executor: Executor, function: Callable[[_Task], _Result], tasks: Iterable[_Task]
    ) -> Generator[_Result, None, None]:
        """Yield the results of tasks in order, from an executor."""
        if isinstance(executor, ThreadPoolExecutor):
            function = self._clock.following(function)
        return in_order(executor, function, tasks, self)

    def tasks_ahead(self, executor: Executor) -> int:
        """Return how many tasks keep an executor busy. A distant worker needs one in reserve."""
        if executor is self._pool:
            return self.threads + 1
        return 2 * self.workers + 1

    def drain_seconds(self) -> float:
        """Return how long to wait for tasks that are no longer needed. Ctrl-C waits for none."""
        self._interrupts.check()
        return min(_DRAIN_SECONDS, self.time_left)


class _Allowance:
    """Brings a run's deadline forward for one `with` block. See `Run.until`."""

    def __init__(self, run: Run, seconds: float) -> None:
        self._run = run
        self._outer_deadline = run.deadline
        self._deadline = min(run.deadline, run.seconds + seconds)

    def __enter__(self) -> None:
        self._run.deadline = self._deadline

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> bool:
        self._run.deadline = self._outer_deadline
        return kind is OutOfTimeError
