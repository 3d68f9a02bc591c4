"""Recipes for the named methods, which run as published on the first columns."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np

from ...errors import TooLargeError
from ..base import Entries, Flags, Floats, Ints, Run, validate
from ..prepare import balancing, scaling, structure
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
SEARCH_SECONDS = 0.02


def checked_options(
    method: str, depth: int | None, preprocess: str | None, *others: str
) -> tuple[str, int]:
    """Check a caller's options, and return the method and the depth that they come to."""
    validate.choice("method", method, ("auto", *BOUND_OF, *others))
    if preprocess is not None:
        validate.choice("preprocess", preprocess, PREPROCESSING)
    if depth is None:
        return method, 0
    return "importance" if method == "auto" else method, validate.whole("depth", depth)


def recipe(
    matrix: Entries, method: str, depth: int, preprocess: str | None, floor: float, run: Run
) -> Recipe:
    """Return the recipe of a named method. A rectangular matrix is filled up to a square."""
    square, bound = matrix.padded(), BOUND_OF[method]
    preprocess = preprocess or ("sharpen" if method == "importance" else "none")
    if preprocess != "none":
        square = structure.supported(square)
    deep = np.arange(square.shape[1]) < depth

    def order_if_it_fits(depth: int) -> Ints | None:
        part = square.subset(square.column < depth)
        order = row_order(part, SEARCH_SECONDS, run)
        return order if profile(part, order).memory("draw") <= run.memory else None

    order = order_if_it_fits(depth)
    if order is None:
        raise too_deep(int(deep.sum()), lambda d: order_if_it_fits(d) is not None, run)
    log_scale = -math.lgamma(abs(matrix.spare) + 1)
    if preprocess != "none":
        square, change = scaling.rescaled(square, _scale(square, bound, deep, preprocess, run))
        log_scale += change
    steps, roulette = np.arange(len(deep)), Roulette(floor)
    return Recipe(square, log_scale, bound, deep=deep, order=order, steps=steps, roulette=roulette)


def _scale(square: Entries, bound: str, deep: Flags, preprocess: str, run: Run) -> Floats:
    if preprocess == "ds":
        return scaling.balance(square, run)
    if bound != "tailored":
        return scaling.sharpen(square, bound, run)
    return scaling.sharpen_tailored(square, deep, balancing.converged(square, run), 30, run)


def too_deep(depth: int, fits: Callable[[int], bool], run: Run) -> TooLargeError:
    """Return the error for a depth whose table does not fit, with the largest depth that does."""
    largest = bisect_left(range(1, depth), True, key=lambda d: not fits(d))
    return TooLargeError(
        f"the table for depth {depth} does not fit the memory limit of {run.memory / 1e6:,.6g} MB; "
        f"the largest depth that fits is {largest}"
    )
