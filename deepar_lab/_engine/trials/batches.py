"""Run batches of trials in a fixed order, on threads or on an executor."""

import os
import threading
import uuid
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from itertools import chain, count, repeat
from typing import Any, TypeVar

from ..base import DEFAULT_MEMORY, Run, costs
from .particles import Outcome, run_filter
from .sampler import Batch, Trials

_TASK_SECONDS = 0.5
_Schedule = Iterator[tuple[int, int]]  # the index and the size of each batch
_Task = list[tuple[int, int]]
_Work = Callable[[Trials, tuple[int, int], int, Run, int], Any]  # `Trials.batch` or `run_filter`
_Item = TypeVar("_Item")
_Stream = Generator[_Item, None, None]

_built: dict[str, Trials] = {}  # in a worker: the samplers of recent jobs, oldest first
# One lock for each process, since a lock that was held at a fork would stay held.
_building: dict[int, threading.Lock] = defaultdict(threading.Lock)


class Job:
    """Runs batches or filters. It travels without its table, which each worker builds once."""

    def __init__(self, trials: Trials, work: _Work, key: int, wanted: int, run: Run) -> None:
        self.local: tuple[Trials, Run] | None = (trials, run)
        self.recipe, self.work, self.key, self.wanted = trials.recipe, work, key, wanted
        self.token = uuid.uuid4().hex

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "local": None}

    def __call__(self, task: _Task) -> list[Any]:
        """Return what `work` gives for each part of the task."""
        trials, run = self.local or (self._rebuilt(), Run(workers=1, progress=False))
        return [self.work(trials, (self.key, k), size, run, self.wanted) for k, size in task]

    def _rebuilt(self) -> Trials:
        with _building[os.getpid()]:
            if self.token not in _built:
                while len(_built) > 3 or sum(t.bytes for t in _built.values()) > DEFAULT_MEMORY / 8:
                    del _built[next(iter(_built))]
                with Run(workers=1, progress=False) as run:
                    _built[self.token] = Trials(self.recipe, run)
            return _built[self.token]


def _schedule(first: int, longest: int) -> _Schedule:
    """Yield batches that grow with the trials so far, so that little is wasted at the stop."""
    done = 0
    for index in count():
        size = min(max(first, done // 8), longest)
        done += size
        yield index, size


def _tasks(schedule: _Schedule, seconds: float, run: Run) -> Iterator[_Task]:
    """Group batches into tasks that grow to `_TASK_SECONDS`, to spread an executor's overhead."""
    task: _Task = []
    done, size, most = 0, 0, _TASK_SECONDS / seconds
    for batch in schedule:
        task.append(batch)
        size += batch[1]
        if size >= min(most, max(most / 50, done / (4 * run.workers))):
            yield task
            task, done, size = [], done + size, 0


def stream(trials: Trials, first: float, wanted: int, run: Run) -> _Stream[Batch]:
    """Yield batches without end, starting at about `first` trials.

    The sizes, the seeds and the order don't depend on who runs the batches.
    """
    run.begin("trials")
    schedule = _schedule(int(max(1, min(first, trials.longest_batch))), trials.longest_batch)
    return _dispatch(Job(trials, Trials.batch, run.new_key(), wanted, run), schedule, trials, run)


def filters(trials: Trials, key: int, size: int, wanted: int, run: Run) -> _Stream[Outcome]:
    """Yield runs of the particle filter without end, likewise."""
    schedule = zip(count(), repeat(size))
    return _dispatch(Job(trials, run_filter, key, wanted, run), schedule, trials, run)


def _dispatch(job: Job, schedule: _Schedule, trials: Trials, run: Run) -> _Stream[Any]:
    if run.executor is not None:
        results = run.gather(run.executor, job, _tasks(schedule, trials.seconds, run))
    else:
        for index, size in schedule:
            if size * trials.seconds > (costs.THREAD_WAKING if index else _TASK_SECONDS / 10):
                break
            run.check()
            yield from job([(index, size)])
        results = run.map(job, ([batch] for batch in chain([(index, size)], schedule)))
    with closing(results):
        for batches in results:
            yield from batches
