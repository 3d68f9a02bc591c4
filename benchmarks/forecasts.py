"""The cost model's forecasts beside measured times, on one thread."""

import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from deepar_lab import plan
from deepar_lab._engine.base import costs, validate
from deepar_lab._engine.base.run import Run
from deepar_lab._engine.planning import layouts
from deepar_lab._engine.prepare import factors, scaling
from deepar_lab._engine.sums import routes

from .instances import SEED, matrix
from .record import Cell, Row

_Work = tuple[float, Callable[[], Any]]  # a forecast, and the work that it is for


def _route(kind: str, instance: str) -> _Work:
    run = Run(workers=1)
    found = routes.find(validate.entries(matrix(instance)), 0.05, run)
    route = next(route for route in found if route.kind == kind)
    return route.seconds, partial(routes.follow, route, routes.TOLERANCE, run)


def _trials(method: str, depth: int, instance: str) -> _Work:
    trials = plan.prepare(matrix(instance), method, depth, "sharpen")._trials
    count = trials.longest_batch
    return count * trials.seconds, partial(trials.run, (SEED, 0), count)


def _move(name: str, instance: str) -> _Work:
    entries, run = validate.entries(matrix(instance)), Run(workers=1)
    scale, columns, count = scaling.balance(entries, run), entries.shape[1], len(entries.row)
    if name == "order":
        side = layouts.sides(entries, scale)[0]
        return side.search_seconds, partial(side.searched, run)
    if name == "tighten":
        recipe = layouts.first(entries, scale, "sharpen", run)
        work = partial(layouts.tightened, recipe, (9, 30), run)
        return costs.tightening(columns, count, (9, 30)), work
    return costs.sharpening_step(entries=count), partial(
        factors.relaxed_bound, entries, np.zeros(columns, bool), scale
    )


_WORK: dict[str, tuple[Callable[[str], _Work], tuple[str, ...]]] = {
    "table": (partial(_route, "table"), ("Grid-14", "Grid-20", "Band(8)-300")),
    "states": (partial(_route, "states"), ("Staircase-45", "Grid-12")),
    "Glynn's formula": (partial(_route, "glynn"), ("Uniform-18", "Uniform-25")),
    "column trials": (partial(_trials, "importance", 0), ("Bernoulli(0.1)-100", "Uniform-100")),
    "deep trials": (partial(_trials, "importance", 16), ("Bernoulli(0.1)-100", "Uniform-40")),
    "AdaPart trials": (partial(_trials, "adapart", 0), ("Uniform-40",)),
    "column order": (partial(_move, "order"), ("Lognormal(3)-100", "Truncated-500")),
    "exact constants": (partial(_move, "tighten"), ("Grid-30", "Permutations(6)-50")),
    "sharpening step": (partial(_move, "sharpen"), ("Bernoulli(0.1)-100", "Uniform-300")),
}


def cells() -> Iterator[Cell]:
    """One row for each piece of work on each of its matrices."""
    for work, (_, instances) in _WORK.items():
        yield from (Cell({"work": work, "instance": name}, _compared) for name in instances)


def _compared(work: str, instance: str) -> Row:
    forecast, call = _WORK[work][0](instance)
    measured = min(timeit.repeat(call, number=1, repeat=4))
    return {"forecast": forecast, "measured": measured, "ratio": measured / forecast}
