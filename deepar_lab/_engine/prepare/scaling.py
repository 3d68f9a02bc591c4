"""Row and column scalings: they change the permanent by a known factor, and its bounds by more."""

import numpy as np

from ..base import Entries, Flags, Floats, Run
from ..base.entries import largest, log_sums
from .balancing import converged, newton, shares, sinkhorn
from .descent import minimise
from .factors import increments, relaxed_bound

# With this many steps to spend and this many columns, Newton's method goes first. It moves a long
# band's scales from end to end, which takes L-BFGS hundreds of steps.
_NEWTON_FROM = (10, 128)


def rescaled(matrix: Entries, scale: Floats, *, sums: bool = False) -> tuple[Entries, float]:
    """Scale the columns, then divide each row by its maximum or its sum.

    Returns the new matrix and the logarithm of (old permanent / new permanent).
    """
    logs = matrix.logs + scale[matrix.column]
    divisor = (log_sums if sums else largest)(matrix.row, logs, matrix.shape[0])
    return matrix.with_logs(logs - divisor[matrix.row]), float(divisor.sum() - scale.sum())


def sharpen(matrix: Entries, bound: str, run: Run) -> Floats:
    """Return column scales that minimise a published bound on a square matrix.

    Huber-Law takes the scales of the extended Huber bound, which it resembles.
    """
    rank = np.arange(len(matrix.row)) - matrix.start[matrix.row]
    family = "extended-huber" if bound == "huber-law" else bound
    increment = increments(family, int(rank.max()) + 1)[rank]

    def objective(scale: Floats) -> tuple[float, Floats]:
        logs = matrix.logs + scale[matrix.column]
        order = np.lexsort((-logs, matrix.row))
        top = logs[order[matrix.start[:-1]]]
        term = np.exp(logs[order] - top[matrix.row]) * increment
        factor = np.bincount(matrix.row, term)
        share = np.bincount(matrix.column[order], term / factor[matrix.row])
        return float(np.sum(top + np.log(factor)) - scale.sum()), (share - 1).astype(float)

    start = min(sinkhorn(matrix, run), converged(matrix, run), key=lambda x: objective(x)[0])
    return minimise(objective, start, 100, run)


def bethe(matrix: Entries, scale: Floats) -> float:
    """Guess the log permanent by the Bethe free energy at Sinkhorn's scales. It tends to be low."""
    share = shares(matrix, scale).clip(1e-300, 1 - 1e-15)
    rest = (1 - np.bincount(matrix.row, share)).clip(1e-300)
    terms = share * (matrix.logs - np.log(share)) + (1 - share) * np.log1p(-share)
    # Where the shares miss a column's sum of 1, the scales say what that is worth.
    missed = np.bincount(matrix.column, share) - 1
    return float(terms.sum() - rest @ np.log(rest) + missed @ scale)


def sharpen_tailored(matrix: Entries, deep: Flags, scale: Floats, steps: int, run: Run) -> Floats:
    """Improve column scales for the tailored bound, given the deep columns."""

    def objective(scale: Floats) -> tuple[float, Floats]:
        value, share = relaxed_bound(matrix, deep, scale)
        return value, np.bincount(matrix.column, share).astype(float) - 1

    if steps >= _NEWTON_FROM[0] and len(scale) >= _NEWTON_FROM[1]:
        scale = newton(matrix, deep, scale, 4, run)[1]
    return minimise(objective, scale, steps, run)
