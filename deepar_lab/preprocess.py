"""The preprocessing steps, one at a time, on ordinary arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ._engine.base import Entries, Floats, Ints, Run, validate
from ._engine.prepare import scaling, structure

__all__ = ["Scaled", "blocks", "ds", "sharpen", "sinkhorn", "total_support"]


class Scaled(NamedTuple):
    """A rescaled matrix: log per(original) = log per(`matrix`) + `log_scale`."""

    matrix: Floats
    log_scale: float


def total_support(matrix: Any) -> Floats:
    """Zero the entries of a square matrix that lie on no permutation of positive weight.

    Examples
    --------
    >>> total_support([[1, 2], [0, 3]])
    array([[1., 0.],
           [0., 3.]])
    """
    checked = validate.entries(validate.dense(matrix, square=True))
    with Run():
        return structure.supported(checked).dense()


def blocks(matrix: Any) -> list[tuple[Ints, Ints]]:
    """Return the rows and columns of the Dulmage-Mendelsohn blocks of a square matrix.

    The permanent is the product of the blocks' permanents. It must not be zero.

    Examples
    --------
    >>> sorted(len(rows) for rows, columns in blocks([[1, 1, 1], [1, 1, 1], [0, 0, 1]]))
    [1, 2]
    """
    return [(block.rows, block.columns) for block in structure.split(*_matched(matrix))]


def sinkhorn(matrix: Any, iterations: int | None = None) -> Scaled:
    """Bring a square matrix towards doubly stochastic, by Sinkhorn's iteration.

    Each of the `iterations` (n^2 by default) normalises the rows and then the columns, and the
    rows are normalised once more at the end. It stops early once the sums are within 1e-12 of 1,
    or it has read 2e9 entries. Entries outside the total support are kept, and slow it down.

    Examples
    --------
    >>> sinkhorn([[1, 2], [2, 1]]).matrix.round(3)
    array([[0.333, 0.667],
           [0.667, 0.333]])
    """
    count = None if iterations is None else validate.whole("iterations", iterations)
    return _scaled(_matched(matrix)[0], lambda A, run: scaling.sinkhorn(A, run, count), sums=True)


def ds(matrix: Any) -> Scaled:
    """Apply the paper's DS: total support, Sinkhorn balancing, and division by row maxima.

    Examples
    --------
    >>> ds([[1, 2], [2, 1]]).matrix
    array([[0.5, 1. ],
           [1. , 0.5]])
    """
    return _scaled(structure.supported(_matched(matrix)[0]), scaling.sinkhorn)


def sharpen(matrix: Any, bound: str = "extended-huber") -> Scaled:
    """Apply DS, but with the column scales that make the ratio U / per smallest.

    `bound` is ``"extended-huber"`` or ``"schrijver-soules"``.

    Examples
    --------
    >>> sharpen([[1, 10], [1, 10]]).matrix.round(3)
    array([[1., 1.],
           [1., 1.]])
    """
    validate.choice("bound", bound, ("extended-huber", "schrijver-soules"))
    supported = structure.supported(_matched(matrix)[0])
    return _scaled(supported, lambda part, run: scaling.sharpen(part, bound, run))


def _matched(matrix: Any) -> tuple[Entries, Ints]:
    checked = validate.entries(matrix, square=True)
    with Run():
        return checked, structure.require_matching(checked)


def _scaled(matrix: Entries, find: Callable[[Entries, Run], Floats], sums: bool = False) -> Scaled:
    if not matrix.shape[0]:
        return Scaled(matrix.dense(), 0.0)
    with Run() as run:
        result, log_scale = scaling.rescaled(matrix, find(matrix, run), sums=sums)
    return Scaled(result.dense(), log_scale)
