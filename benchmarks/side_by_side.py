"""Time the package and a peer on the same matrix, one straight after the other."""

import csv
import math
import timeit
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

import deepar_lab as dl
from deepar_lab import stopping

from . import default_method, peers, timing
from .instances import FIELD, SEED, TABLE1, at_hand, matrix, scene
from .record import RESULTS, Cell, Row

_STACK = 10_000  # matrices
_RANDOM = (
    "Uniform-30",
    "Uniform-100",
    "Block Diagonal-30",
    "Block Diagonal-40",
    "Bernoulli(0.5)-40",
    "Bernoulli(0.2)-40",
)


def deepar(folder: Path) -> Iterator[Cell]:
    """Table 1 beside the authors' programs, for the cells that took up to 300 s in the paper."""
    with (RESULTS / "table1-published.csv").open(encoding="utf-8") as file:
        published = [row for row in csv.DictReader(file) if float(row["seconds"]) <= 300]
    for row in sorted(published, key=lambda row: -int(row["depth"])):
        key = {name: row[name] for name in ("instance", "method", "preprocess", "depth")}
        yield Cell(key, partial(_deepar, folder))


def _deepar(folder: Path, instance: str, method: str, preprocess: str, depth: str) -> Row:
    A = matrix(instance)
    name = method.replace("huber-law", "hl") + ("-ds" if preprocess == "ds" else "")
    run = partial(timing.median_run, A, method=method, preprocess=preprocess, depth=int(depth))
    ours = {**run(), "one_thread_seconds": run(workers=1)["seconds"]}
    return {**ours, **peers.deepar(folder / name, A, int(depth), 120)}


def adapart(program: Path) -> Iterator[Cell]:
    """AdaPart-0 on one thread beside the original AdaPart, both to the same accuracy."""
    cases = product(("Uniform", "Block Diagonal", "Bernoulli(0.2)"), (8, 12, 16, 20))
    # With one seed for all, the peer's errors would be alike, and would look like a bias.
    for seed, (kind, n) in enumerate(cases, SEED):
        yield Cell({"instance": f"{kind}-{n}", "peer_seed": seed}, partial(_adapart, program))


def _adapart(program: Path, instance: str, peer_seed: int) -> Row:
    A = matrix(instance)
    truth = dl.log_permanent(A)
    ratio = math.exp(dl.log_upper_bound(A, "schrijver-soules") - truth)
    ours = timing.median_run(A, method="adapart", stopping="gbas", workers=1)
    theirs = peers.adapart(program, A, stopping.gbas_count(0.1, 0.05), 60, peer_seed)
    return {"log_permanent": truth, "ratio": ratio, **ours, **theirs}


def deepnis(program: Path) -> Iterator[Cell]:
    """The default method beside DeepNIS, which gets 5 minutes."""
    for epsilon, instance in product((0.1, 0.01), (*TABLE1, *_RANDOM)):
        yield Cell({"instance": instance, "epsilon": epsilon}, partial(_deepnis, program))


def _deepnis(program: Path, instance: str, epsilon: float) -> Row:
    A = matrix(instance)
    return {**timing.median_run(A, epsilon), **peers.deepnis(program, A, epsilon, 300)}


def exact(python: Path) -> Iterator[Cell]:
    """The exact permanent of Uniform matrices beside three libraries, one by one and in stacks."""
    measure = partial(_exact, peers.Libraries(python))
    for n in (*range(3, 19), 20, 22, 24, 26, 28):
        yield Cell({"n": n, "matrices": 1}, measure)
    for n in range(3, 13):
        yield Cell({"n": n, "matrices": _STACK}, measure)


def _exact(libraries: peers.Libraries, n: int, matrices: int) -> Row:
    """Take turns with the peers, so that all meet the same drift of the machine."""
    A = np.random.default_rng(SEED).random((n, n) if matrices == 1 else (matrices, n, n))
    value = np.ravel(dl.permanent(A))[0]
    terms = matrices * 2**n
    calls = max(1, min(1000, 2**18 // terms))
    runs = 5 if terms < 2**19 else 1
    timer = timeit.Timer("permanent(A)", globals={"permanent": dl.permanent, "A": A})
    row: Row = {"seconds": math.inf}
    for _ in range(5 if n < 24 else 1):
        row["seconds"] = min(row["seconds"], min(timer.repeat(runs, calls)) / calls)
        for library in peers.LIBRARIES:
            if found := libraries.run(library, A, calls, runs):
                seconds, theirs = found
                row[library] = min(row.get(library, math.inf), seconds)
                row[f"{library} difference"] = abs(theirs / value - 1)
    return {**row, "seed": SEED}


def release(python: Path) -> Iterator[Cell]:
    """The default method beside an earlier version, which gets two minutes."""
    earlier, others = peers.Release(python), (*TABLE1, *_RANDOM, *default_method.VARIED)
    for instance in dict.fromkeys((*FIELD, *others, *default_method.SLOWER)):
        if at_hand(instance):
            yield Cell({"instance": instance}, partial(_release, earlier))


def _release(earlier: peers.Release, instance: str) -> Row:
    A = matrix(instance)
    return {"field": instance in FIELD, **timing.median_run(A), **earlier.run(A, 120)}


def tracking(python: Path) -> Iterator[Cell]:
    """`marginals` beside pyehm's EHM2, which gets 20 s, and Stone Soup's belief propagation."""
    scenes = [*product((1, 3), (20,), range(9)), *product((1, 3), (50, 100, 200), range(3))]
    scenes += [(6, 100, 0), (6, 200, 0), (12, 60, 0)]
    for crowding, targets, seed in scenes:
        key = {"crowding": crowding, "targets": targets, "seed": seed}
        yield Cell(key, partial(_tracking, python))


def _tracking(python: Path, crowding: float, targets: int, seed: int) -> Row:
    A, missed = scene(targets, crowding, seed)
    call = partial(dl.marginals, A, unmatched=missed)
    result, seconds = call(), min(timeit.repeat(call, number=1, repeat=9))
    status = "exact" if result.exact else "certified"
    row: Row = {"seconds": seconds, "status": status, "error": result.error}
    weights = np.column_stack([np.full(targets, missed), A])
    for library in "pyehm", "stonesoup":
        if found := peers.tracker(python, library, weights, 20):
            row[library], row[f"{library} difference"] = (
                found[0],
                abs(found[1] - result.values).max(),
            )
    return row
