"""Matrices with repeated rows, through all five calls."""

import math
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numba import njit

import deepar_lab as dl

from .instances import SEED, Matrix
from .record import Cell, Row

_DRAWS = 1000
_ROUNDS = 5
_RUNS = 5  # in a row, as an optimiser would make them


def _equal_rows(rows: int, columns: int) -> Matrix:
    return np.tile(np.random.default_rng(SEED).integers(1, 10, columns), (rows, 1))


def _hands() -> Matrix:
    """Each of four hands may hold each card with probability 0.8, and each card has some hand."""
    may_hold = np.random.default_rng(SEED).random((4, 52)) < 0.8
    may_hold[0] |= ~may_hold.any(axis=0)
    return may_hold.repeat(13, axis=0).astype(int)


def _three_types() -> Matrix:
    rng = np.random.default_rng(SEED)
    return rng.permutation(rng.integers(1, 1000, (3, 300)).repeat(100, axis=0))


_CASES: dict[str, Callable[[], Matrix]] = {
    "24 x 49, equal rows": partial(_equal_rows, 24, 49),
    "400 x 900, equal rows": partial(_equal_rows, 400, 900),
    "four hands of 13 cards": _hands,
    "three types of 100 rows": _three_types,
}


@njit
def _in_floats(values: Matrix, degree: int) -> float:
    """Return the log of an elementary symmetric polynomial, if no sum leaves the float range."""
    sums = np.zeros(degree + 1)
    sums[0] = 1
    for value in values:
        for k in range(degree, 0, -1):
            sums[k] += value * sums[k - 1]
    return math.log(sums[degree])


@njit
def _in_logs(values: Matrix, degree: int) -> float:
    """Return the same at any magnitude."""
    log_sums = np.full(degree + 1, -np.inf)
    log_sums[0] = 0
    for log_value in np.log(values):
        for k in range(degree, 0, -1):
            log_sums[k] = np.logaddexp(log_sums[k], log_value + log_sums[k - 1])
    return float(log_sums[degree])


def cells() -> Iterator[Cell]:
    """One row for each matrix."""
    return (Cell({"matrix": name}, _timed) for name in _CASES)


def _timed(matrix: str) -> Row:
    integers = _CASES[matrix]()
    A = integers / integers.max()
    calls: dict[str, Callable[[], Any]] = {
        "log_permanent": partial(dl.log_permanent, A),
        "permanent": partial(dl.permanent, integers),
        "estimate": partial(dl.estimate, A),
        "marginals": partial(dl.marginals, A),
        "sample": partial(dl.sample, A, _DRAWS, rng=SEED),
    }
    if np.array_equal(A.min(axis=0), A.max(axis=0)):
        recursions: dict[str, Any] = {"in_floats": _in_floats, "in_logs": _in_logs}
        for name, recursion in recursions.items():
            calls[name] = partial(recursion, A[0], len(A))
            theirs = calls[name]() + math.lgamma(len(A) + 1)
            assert math.isclose(theirs, dl.log_permanent(A), abs_tol=1e-9), "They disagree."
    best = dict.fromkeys(calls, math.inf)
    for _ in range(_ROUNDS):
        for name, call in calls.items():
            best[name] = min(best[name], *timeit.repeat(call, number=1, repeat=_RUNS))
    return {**best, "seed": SEED}
