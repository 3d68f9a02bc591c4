"""The ways to lay a block out for trials: which side, which order, which scales and which cut.

A *side* is the block or its transpose. Both have the same permanent, but not the same bound. The
*core* of a side leaves out its lightest entries, so that searches on a dense matrix are quick.
"""

from typing import NamedTuple

import numpy as np

from ..base import Entries, Floats, Ints, Run, costs, log_sums
from ..prepare import balancing, bethe, column_order, cutting, factors, sharpening, tightening
from ..trials.columns import PLAIN, Roulette
from ..trials.sampler import Recipe

_OUTSIDE_CORE = 1e-5  # the sum of the shares of all entries that a core leaves out
_LEAK = 0.25  # how much cutting is meant to add to the log bound
_MOST_LEAK = 1.5  # that is a heuristic, and a cut that adds more than this is not used
_WIDE_BITS = 40  # if the entries span more, many of them are light
_SWEEP_FROM = 128  # columns; with fewer, a search does as well from any order
_PASSES = 2  # of one search for an order; a second search takes nearly all that is left to gain
_FIRST_ITERATIONS = 8  # of sharpening, which take most of its gain
_CUT_ITERATIONS = 10  # a cut needs good scales, and with this many Newton's method goes first
_MOST_ITERATIONS = 300  # by then even a long mesh has settled
_BOOSTED_ITERATIONS = 30  # these start from scales that are nearly right
_MOST_SHARE = 0.97  # in the boost; more would keep the filter from entries that it needs


def depth_zero(matrix: Entries, order: Ints) -> Recipe:
    """Return the tailored bound with no table. Each row's entries must be in that `order`."""
    return Recipe(
        matrix=matrix,
        log_scale=0.0,
        bound="tailored",
        deep=np.zeros(len(order), bool),
        row_order=np.zeros(0, np.int64),
        column_order=order,
        roulette=Roulette(PLAIN),
    )


def log_bound(matrix: Entries, scale: Floats) -> float:
    """Return the tailored bound with no table, under these column scales."""
    no_deep_column = np.zeros(len(scale), bool)
    return factors.relaxed_bound(matrix, no_deep_column, scale).log_bound


def scaled(recipe: Recipe, scale: Floats) -> Recipe:
    """Multiply the columns by exp(scale)."""
    matrix = recipe.matrix.with_logs(recipe.matrix.logs + scale[recipe.matrix.column])
    return recipe._replace(matrix=matrix, log_scale=recipe.log_scale - scale.sum(), suffix=None)


def tightened(recipe: Recipe, effort: tightening.Effort, run: Run) -> Recipe:
    """Replace the tailored factors by tighter ones."""
    scale, log_factors = tightening.tightened(recipe.matrix, recipe.deep, effort, run)
    return scaled(recipe, scale)._replace(suffix=log_factors)


def polished(recipe: Recipe, seconds: float, run: Run) -> Recipe:
    """Search on for the order of the shallow columns, and then sharpen for about `seconds`."""
    matrix = recipe.matrix
    share = balancing.shares(matrix, balancing.balance(matrix, run))
    matters = column_order.heavy(share) & ~recipe.deep[matrix.column]
    order = column_order.searched(matrix, share, matters, recipe.column_order, _PASSES, run)

    matrix = matrix.in_order(order)
    affordable = seconds / costs.sharpening_step(entries=len(share))
    iterations = int(np.clip(affordable, _FIRST_ITERATIONS, _MOST_ITERATIONS))
    scale = sharpening.sharpen_tailored(matrix, recipe.deep, np.zeros(len(order)), iterations, run)
    return scaled(recipe._replace(matrix=matrix, column_order=order), scale)


class Side:
    """A block or its transpose, before an order is chosen.

    Parameters
    ----------
    matrix : Entries
        The block, which must be square to be `transposed`.
    scale : ndarray
        The log scales that balance its columns.
    outside_core : float
        About how much the shares of the entries outside the core add up to.
    """

    def __init__(
        self, matrix: Entries, scale: Floats, outside_core: float, *, transposed: bool
    ) -> None:
        if transposed:  # the scales that normalise the rows now balance the columns
            scale = -log_sums(matrix.row, matrix.logs + scale[matrix.column], matrix.shape[0])
            matrix = matrix.transposed
        self.matrix = matrix
        self.transposed = transposed
        self.scale = scale
        share = balancing.shares(matrix, scale)
        in_core = ~cutting.lightest(share, outside_core)
        self.core = matrix.subset(in_core)
        self._share = share[in_core]
        self._heavy = column_order.heavy(self._share)

    def swept_order(self, run: Run) -> Ints:
        """Return an order of the columns that follows the matrix's geometry, if it has one."""
        return column_order.swept(self.core.subset(self._heavy), run)

    @property
    def search_seconds(self) -> float:
        """A forecast of `searched_order`, if it has all the time that it wants."""
        heavy_in_row = np.bincount(self.core.row[self._heavy])
        pairs = float((heavy_in_row**2).sum())
        return float(_PASSES * costs.order_pass(pairs=pairs, places=self.core.shape[1] ** 2))

    def searched_order(self, seconds: float, run: Run) -> Ints:
        """Return an order of the columns that makes the bound small, within about `seconds`."""
        columns = self.core.shape[1]
        start = self.swept_order(run) if columns > _SWEEP_FROM else np.arange(columns)
        passes = int(_PASSES * min(1, seconds / self.search_seconds))
        return column_order.searched(self.core, self._share, self._heavy, start, passes, run)

    def laid_out(self, order: Ints, iterations: int, run: Run) -> "Layout":
        """Put the columns in this order, and sharpen the core's bound for so many `iterations`."""
        core = self.core.in_order(order)
        no_deep_column = np.zeros(len(order), bool)
        scale = sharpening.sharpen_tailored(core, no_deep_column, self.scale, iterations, run)
        return Layout(side=self, column_order=order, scale=scale, log_bound=log_bound(core, scale))


class Layout(NamedTuple):
    """A side with an order and scales for its columns, and the log bound of its core under them."""

    side: Side
    column_order: Ints
    scale: Floats
    log_bound: float

    def core_recipe(self) -> Recipe:
        """Return the recipe of the core alone. Its permanent is too small, usually by little."""
        return self._recipe_of(self.side.core)

    def boosted_recipe(self, ascents: int, run: Run) -> Recipe:
        """Return the core with the factors of a copy in which the likely entries are heavier.

        The filter takes a row's factor for what the row will be worth later. Near a permutation,
        the tailored factors overrate a row that has lost its one heavy entry. These don't, but they
        give no bound, so only the filter can use them. More `ascents` make the copy more uneven.
        """
        boosted = bethe.ascend(self.side.core, self.side.scale, ascents, _MOST_SHARE, run)
        copy = depth_zero(boosted.matrix.in_order(self.column_order), self.column_order)
        scale = sharpening.sharpen_tailored(
            copy.matrix, copy.deep, boosted.scale, _BOOSTED_ITERATIONS, run
        )
        matrix = scaled(copy, scale).matrix
        log_factors = factors.suffix_logs(matrix, "tailored", run, matrix.log_skips)
        return self._replace(scale=scale).core_recipe()._replace(suffix=log_factors)

    def summed_recipe(self, ascents: int, run: Run) -> Recipe:
        """Return the core with factors that estimate what a row is worth, and give no bound.

        Belief propagation takes a row's worth to be the sum of its later entries, each divided by 1
        less its share. On a large mesh that is far better than any tailored factor. Near a
        permutation, its runs have a long tail, and `boosted_recipe` is safer.
        """
        boosted = bethe.ascend(self.side.core, self.side.scale, ascents, _MOST_SHARE, run)
        copy = depth_zero(boosted.matrix.in_order(self.column_order), self.column_order)
        log_factors = factors.suffix_sums(scaled(copy, boosted.scale).matrix)
        return self._replace(scale=boosted.scale).core_recipe()._replace(suffix=log_factors)

    def full_recipe(self, run: Run) -> Recipe:
        """Return the recipe of the whole side. Its light entries are cut, which loses no weight."""
        uncut = self._recipe_of(self.side.matrix)
        cut = cutting.cut(uncut.matrix, _LEAK, run)
        if cut is None:
            return uncut
        log_scale = uncut.log_scale + cut.log_scale
        log_cut_bound = log_bound(cut.matrix, np.zeros(len(self.scale))) + log_scale
        if log_cut_bound > self.log_bound + _MOST_LEAK:
            return uncut
        return uncut._replace(matrix=cut.matrix, log_scale=log_scale, light=cut.light)

    def _recipe_of(self, matrix: Entries) -> Recipe:
        recipe = depth_zero(matrix.in_order(self.column_order), self.column_order)
        return scaled(recipe, self.scale)._replace(transposed=self.side.transposed)


def sides(matrix: Entries, scale: Floats, outside_core: float = _OUTSIDE_CORE) -> list[Side]:
    """Return the block, and its transpose if it is square. `scale` balances its columns."""
    plain = Side(matrix, scale, outside_core, transposed=False)
    if matrix.spare:
        return [plain]
    return [plain, Side(matrix, scale, outside_core, transposed=True)]


def as_given(matrix: Entries, scale: Floats, preprocess: str, run: Run) -> Recipe:
    """Return the block in its own order, scaled as `preprocess` says. `scale` balances it."""
    order = np.arange(matrix.shape[1])
    plain = depth_zero(matrix, order)
    if preprocess == "none":
        return plain
    if preprocess == "ds":
        return scaled(plain, scale)
    if np.ptp(matrix.exponent) >= _WIDE_BITS:
        side = Side(matrix, scale, _OUTSIDE_CORE, transposed=False)
        return side.laid_out(order, _CUT_ITERATIONS, run).full_recipe(run)
    return scaled(
        plain, sharpening.sharpen_tailored(matrix, plain.deep, scale, _FIRST_ITERATIONS, run)
    )
