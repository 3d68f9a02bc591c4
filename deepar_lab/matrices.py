"""Example matrices: the paper's random classes, structured families and five real instances.

`n` is the number of rows and of columns, and `rng` is a seed or a `numpy.random.Generator`.
"""

import numbers

import numpy as np
from scipy.linalg import block_diag
from scipy.sparse import csgraph, csr_array

from ._engine.base import Floats, Ints, Seed, validate
from .errors import TooLargeError
from .reader import read_matrix

__all__ = [
    "REAL_INSTANCES", "available", "bernoulli", "block_diagonal", "counterexample", "grid", "load",
    "staircase", "uniform",
]  # fmt: skip

#: The names that :func:`load` takes, in the order of the paper's Table 1.
REAL_INSTANCES = ("ENZYMES-g192", "ENZYMES-g230", "ENZYMES-g479", "cage5", "bcspwr01")

_MAX_ORDER = 10_000
_MAX_REDRAWN_ENTRIES = 10**8


def _order(n: int) -> int:
    n = validate.whole("n", n)
    if n > _MAX_ORDER:
        raise TooLargeError(f"the matrix would have {n:,} rows; the limit is {_MAX_ORDER:,}")
    return n


def uniform(n: int, rng: Seed = None) -> Floats:
    """Draw from the class Uniform: independent entries, uniform between 0 and 1.

    Examples
    --------
    >>> uniform(3, rng=0).shape
    (3, 3)
    """
    return validate.generator(rng).random((_order(n),) * 2)


def block_diagonal(n: int, rng: Seed = None, block: int = 5) -> Floats:
    """Draw from the class Block Diagonal: independent Uniform blocks down the diagonal.

    Each has the order `block`, but the last is smaller if `block` does not divide `n`.

    Examples
    --------
    >>> (block_diagonal(3, rng=0, block=2) > 0).astype(int).tolist()
    [[1, 1, 0], [1, 1, 0], [0, 0, 1]]
    """
    n, block, generator = _order(n), validate.whole("block", block, 1), validate.generator(rng)
    blocks = [uniform(min(block, n - start), generator) for start in range(0, n, block)]
    return np.asarray(block_diag(*blocks)) if n else np.zeros((0, 0))


def bernoulli(n: int, p: float, rng: Seed = None, positive: bool = False) -> Ints:
    """Draw from the class Bernoulli(p): each entry is 1 with probability `p`, else 0.

    With `positive`, it conditions on a positive permanent by drawing until the ones hold a perfect
    matching, and raises ValueError if that is too rare to turn up.

    Examples
    --------
    >>> bool(bernoulli(8, 0.2, rng=0, positive=True).any(axis=0).all())
    True
    """
    n, generator = _order(n), validate.generator(rng)
    if not isinstance(p, numbers.Real):
        raise TypeError(f"p must be a real number, not {p!r}")
    if not 0 <= p <= 1:
        raise ValueError(f"p must lie between 0 and 1, not {p}")
    if not positive or n == 0:
        return (generator.random((n, n)) < p).astype(np.int64)
    if p == 0:
        raise ValueError("with p = 0 the permanent is never positive")
    drawn, batch = 0, 1
    while drawn * n * n < _MAX_REDRAWN_ENTRIES:
        ones = generator.random((batch, n, n)) < p
        no_empty_line = ones.any(axis=1).all(axis=1) & ones.any(axis=2).all(axis=1)
        for candidate in ones[no_empty_line]:
            if csgraph.structural_rank(csr_array(candidate)) == n:
                return np.asarray(candidate, dtype=np.int64)
        drawn += batch
        batch = min(2 * batch, max(1, 2**20 // (n * n)))
    raise ValueError(
        f"none of {drawn:,} Bernoulli({p}) matrices of order {n} had a positive permanent; raise p"
    )


def staircase(n: int) -> Ints:
    """Return Staircase-n: entry (i, j), counted from 1, is 1 when i + j <= n + 2, else 0.

    Its permanent is 2**(n - 1), far below the upper bounds that go row by row.

    Examples
    --------
    >>> staircase(4)
    array([[1, 1, 1, 1],
           [1, 1, 1, 1],
           [1, 1, 1, 0],
           [1, 1, 0, 0]])
    """
    index = np.arange(_order(n))
    return (index[:, None] <= n - index).astype(np.int64)


def grid(rows: int, columns: int) -> Ints:
    """Return the matrix whose permanent counts the domino tilings of a `rows` x `columns` board.

    Cell (r, c), counted from 0, is black when r + c is even. The matrix has a row for each
    black cell and a column for each white one, both in reading order, and a 1 where the two
    share a side. A board of odd area has one black cell to spare: its matrix has an extra row,
    and the permanent counts the tilings that leave one cell bare.

    Examples
    --------
    >>> grid(2, 3)
    array([[1, 1, 0],
           [1, 0, 1],
           [1, 1, 1]])
    """
    rows, columns = validate.whole("rows", rows), validate.whole("columns", columns)
    if _order((rows * columns + 1) // 2) == 0:
        return np.zeros((0, 0), dtype=np.int64)
    r, c = np.indices((rows, columns), dtype=np.int16).reshape(2, -1)
    black = (r + c) % 2 == 0
    distance = abs(r[black, None] - r[~black]) + abs(c[black, None] - c[~black])
    return np.asarray(distance == 1, dtype=np.int64)


def counterexample() -> Ints:
    """Return the paper's matrix C, on which the Schrijver-Soules bound nests for no column.

    Examples
    --------
    >>> counterexample().tolist()
    [[1, 1, 1, 1], [0, 0, 1, 1], [1, 1, 0, 0], [1, 1, 1, 1]]
    """
    return np.array([[1, 1, 1, 1], [0, 0, 1, 1], [1, 1, 0, 0], [1, 1, 1, 1]], dtype=np.int64)


def available(name: str) -> bool:
    """Tell whether the file of `name`, one of `REAL_INSTANCES`, is on this machine.

    Examples
    --------
    >>> A = load("cage5") if available("cage5") else uniform(37, rng=0)
    >>> A.shape
    (37, 37)
    """
    from . import datasets  # Not at the top, since `python -m` must be the first to load it.

    return (path := datasets.path_of(name)) is not None and path.is_file()


def load(name: str) -> Ints | Floats:
    """Read `name`, one of the `REAL_INSTANCES` of the paper's Table 1. Never uses the network.

    The files come from the folder named by the environment variable ``DEEPAR_LAB_DATA`` or, when
    that is unset, from a cache that ``python -m deepar_lab.datasets`` fills. A missing file raises
    FileNotFoundError, which says how to get it. An unknown name, or a file whose SHA-256 is not the
    expected one, raises ValueError.

    The three ENZYMES graphs are from the Network Repository (Rossi and Ahmed; CC BY-SA). cage5 (A.
    van Heukelum) and bcspwr01 (B. Dembart and J. Lewis) are from the SuiteSparse Matrix Collection.

    Examples
    --------
    >>> load("bcspwr01").shape  # doctest: +SKIP
    (39, 39)
    """
    from . import datasets

    return read_matrix(datasets.locate(name))
