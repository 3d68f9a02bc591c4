"""Recipes for the named methods, which take the matrix whole and in its own order."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...errors import TooLargeError
from ..base import Entries, Flags, Floats, Ints, Run, costs, validate
from ..base.entries import MAX_PADDING
from ..base.progress import megabytes
from ..base.run import SLIGHT_BYTES
from ..prepare import balancing, sharpening, structure
from ..table.layers import profile
from ..table.row_order import row_order
from ..trials.columns import Roulette
from ..trials.sampler import Recipe

BOUND_OF = {
    "huber-law": "huber-law",
    "adapart": "schrijver-soules",
    "extended-huber": "extended-huber",
    "importance": "tailored",
}
PREPROCESSING = ("none", "ds", "sharpen")
SEARCH_SECONDS = 0.02  # for the order of the table's rows
_SHARPENING_ITERATIONS = 30


class Method(NamedTuple):
    """A method's name, with the options that it runs with."""

    name: str
    depth: int
    preprocess: str
    takes_blocks: bool = False  # a named method runs on each block, and not on the whole matrix


def method(name: str, depth: int | None, preprocess: str | None, *other_names: str) -> Method:
    """Check a caller's options, and fill in the defaults. `other_names` are allowed too."""
    validate.choice("method", name, (*other_names, *BOUND_OF))
    if preprocess is None:
        preprocess = "sharpen" if name in ("auto", "importance") else "none"
    validate.choice("preprocess", preprocess, PREPROCESSING)
    if depth is None:
        return Method(name, 0, preprocess)
    if name == "auto":  # a depth turns planning off
        name = "importance"
    return Method(name, validate.whole("depth", depth), preprocess)


def recipe(matrix: Entries, method: Method, floor: float, run: Run) -> Recipe:
    """Return the recipe of a named method. A rectangular matrix is filled up to a square.

    Only ``"importance"`` takes the `floor`; the others reject.
    """
    square = _padded(matrix, run)
    if method.preprocess != "none":
        square = structure.supported(square)
    column_order = np.arange(square.shape[1])
    deep = column_order < method.depth

    order = _row_order_if_it_fits(square, method.depth, run)
    if order is None:
        depth = int(deep.sum())
        raise too_deep(
            depth, lambda less: _row_order_if_it_fits(square, less, run) is not None, run
        )

    log_scale = -math.lgamma(abs(matrix.spare) + 1)  # takes out the ways to match the padding
    if method.preprocess != "none":
        square, log_change = balancing.rescaled(square, _scale(square, deep, method, run))
        log_scale += log_change
    return Recipe(
        matrix=square,
        log_scale=log_scale,
        bound=BOUND_OF[method.name],
        deep=deep,
        row_order=order,
        column_order=column_order,
        roulette=Roulette(floor if method.name == "importance" else 1.0),
    )


def _padded(matrix: Entries, run: Run) -> Entries:
    """Fill a matrix up to a square, unless the call's limits rule that out."""
    size = costs.SAMPLER_ENTRY_BYTES * matrix.padding
    if size > max(run.memory_limit, SLIGHT_BYTES):
        raise TooLargeError(
            f"this method works on squares, and filling up a {matrix.shape[0]} x {matrix.shape[1]} "
            f"matrix takes {megabytes(size)}, which is past the memory_limit of "
            f'{megabytes(run.memory_limit)}; method="auto" needs no filling'
        )
    if matrix.padding <= MAX_PADDING:  # beyond that it is refused, however much time there is
        run.check_time_for(costs.SAMPLER_ENTRY * matrix.padding)
    return matrix.padded()


def _row_order_if_it_fits(square: Entries, depth: int, run: Run) -> Ints | None:
    deep_part = square.subset(square.column < depth)
    order = row_order(deep_part, SEARCH_SECONDS, run)
    if profile(deep_part, order).stored_bytes > run.memory:
        return None
    return order


def _scale(square: Entries, deep: Flags, method: Method, run: Run) -> Floats:
    """Return the log column scales of the preprocessing "ds" or "sharpen"."""
    if method.preprocess == "ds":
        return balancing.sinkhorn(square, run)
    if method.name == "importance":
        balanced = balancing.balance(square, run)
        return sharpening.sharpen_tailored(square, deep, balanced, _SHARPENING_ITERATIONS, run)
    return sharpening.sharpen(square, BOUND_OF[method.name], run)


def too_deep(depth: int, fits: Callable[[int], bool], run: Run) -> TooLargeError:
    """Return the error for a depth whose table does not fit, with the largest depth that does."""
    largest = bisect_left(range(1, depth), True, key=lambda less: not fits(less))
    return TooLargeError(
        f"the table for depth {depth} does not fit the memory limit of {megabytes(run.memory)}; "
        f"the largest depth that fits is {largest}"
    )
