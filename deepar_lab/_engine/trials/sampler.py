"""A matrix made ready for trials: its deep table, its other columns and its bound."""

from typing import NamedTuple

import numpy as np

from ..base import LANES, Entries, Flags, Floats, Ints, Run, Seed, costs, dot, validate
from ..base.entries import partners
from ..base.streams import BatchSeed
from ..prepare import cutting, factors
from ..table import tables
from ..table.walk import Lanes
from . import adapart, columns, splitting
from .limits import Limits

_BATCH_SECONDS = 0.02  # of the longest batch; limits and stopping rules act between batches


class Recipe(NamedTuple):
    """All that decides a sampler. It is as small as the matrix, so it is what workers are sent."""

    matrix: Entries  # each row's entries are in `column_order`
    log_scale: float  # log per(original) - log per(matrix)
    bound: str
    deep: Flags  # for each column: whether it is in the table
    row_order: Ints  # the rows that have deep entries, in the table's order
    column_order: Ints  # all columns, in the order in which a trial takes the shallow ones
    roulette: columns.Roulette
    suffix: Floats | None = None  # log factors that replace those of `bound`
    light: cutting.Light = cutting.NOTHING
    transposed: bool = False  # the original is square, and its rows are the columns here

    def built(self, run: Run) -> "Trials":
        """Make the trials."""
        return Trials(self, run)


class Batch(NamedTuple):
    """What a stopping rule sees of some trials, and those of positive weight that were wanted."""

    trials: int
    total: float  # of all weights
    squares: float  # the sum of their squares
    accepted: Ints  # for each trial that was kept: the row of each column
    weights: Floats  # of the trials that were kept


def row_logs(shallow: Entries, suffix: Floats) -> Floats:
    """Return each row's log factor, given the `suffix_logs` of its entries outside the table."""
    first = shallow.start[:-1]
    has_entries = first < shallow.start[1:]
    log_factors = shallow.log_skips.copy()
    log_factors[has_entries] = suffix[first[has_entries]]
    return log_factors


class Sampler:
    """Turns seeds into independent weights in [0, 1] whose mean is per / exp(`log_bound`).

    `deepar_lab.plan.prepare` makes one.

    Attributes
    ----------
    log_bound : float
        The logarithm of the deep bound. The stored table is rounded up, so this may exceed
        `log_upper_bound` by 1e-6 for each row.
    depth : int
        The number of deep columns.
    """

    def __init__(self, recipe: Recipe, run: Run) -> None:
        self._trials = Trials(recipe, run)
        self.log_bound = self._trials.log_bound
        self.depth = self._trials.depth

    def weights(self, count: int, rng: Seed = None) -> Floats:
        """Run `count` trials. A rejection method gives 1 for an accepted trial and 0 otherwise.

        Examples
        --------
        >>> from deepar_lab.plan import prepare
        >>> prepare([[1, 1], [1, 1]], "adapart").weights(3, rng=0)
        array([1., 1., 1.])
        """
        with Run(workers=1, progress=False, rng=rng) as run:
            key = run.new_key()
            return self._trials.many(key, validate.whole("count", count), run).weights


class Trials:
    """What a recipe makes. `Sampler` is its public face.

    A trial walks through the table, which matches the deep columns, and then takes the others.

    Attributes
    ----------
    recipe
        Its roulette may be replaced later, since nothing else here depends on that.
    table, depth, bytes
        The deep table, its number of columns and its size.
    shallow
        The entries outside the table, arranged for the kernel that takes them.
    log_bound
        The log of the bound on the original matrix's permanent.
    walk_seconds, seconds
        Forecasts of a walk through the table, and of a trial that goes all the way.
    longest_batch
        The most trials that one batch should have.
    """

    def __init__(self, recipe: Recipe, run: Run) -> None:
        matrix = recipe.matrix
        self.recipe = recipe
        self.depth = int(recipe.deep.sum())

        in_table = recipe.deep[matrix.column]
        outside = matrix.subset(~in_table) if self.depth else matrix
        suffix = recipe.suffix
        if suffix is None:
            suffix = factors.suffix_logs(outside, recipe.bound, run, matrix.log_skips)
        # To the table, a row that takes no deep column weighs its factor over the shallow ones.
        log_skips = row_logs(outside, suffix)
        self.table, log_top = tables.stored(
            matrix.subset(in_table), log_skips, recipe.row_order, run
        )
        self.log_bound = log_top + recipe.log_scale
        self.bytes = self.table.cells.nbytes

        order = recipe.column_order[~recipe.deep[recipe.column_order]]
        entries = len(outside.row)
        self.shallow: splitting.Ranked | columns.Columns
        if recipe.bound == "schrijver-soules":
            self.shallow = splitting.ranked(outside, run)
            shallow_seconds = len(order) * costs.adapart_step(rows=matrix.shape[0], entries=entries)
        else:
            self.shallow = columns.columns_of(outside, order, suffix, recipe.light, run)
            shallow_seconds = costs.column_steps(columns=len(order), entries=entries)

        terms = len(self.table.factor)
        misses = terms * costs.uncached(self.bytes)
        self.walk_seconds = costs.walk(rows=len(recipe.row_order), terms=terms, misses=misses)
        self.seconds = float(self.walk_seconds + shallow_seconds)
        self.longest_batch = batch_size(_BATCH_SECONDS / self.seconds)

    def run(
        self, seed: tuple[int, int], count: int, wanted: int = 0, limits: Limits | None = None
    ) -> columns.Output:
        """Run one batch.

        Parameters
        ----------
        seed
            A `BatchSeed`, or a plain pair of its key and its number.
        count
            The number of trials.
        wanted
            How many matchings to keep, from the first trials of positive weight.
        limits
            For AdaPart, where even one trial can be long. By default there is no time limit.
        """
        width = self.recipe.matrix.shape[1]
        out = columns.Output(
            weights=np.zeros(count),
            accepted=np.empty((min(wanted, count), width), np.int64),
            profile=np.zeros(width - self.depth),
        )
        if isinstance(self.shallow, splitting.Ranked):
            if limits is None:
                limits = Limits(Run(workers=1, progress=False))
            lanes = self._lanes(BatchSeed(*seed), matchings=count)
            kept = adapart.run_batch(self.table, self.shallow, lanes, out, limits)
        else:
            lanes = self._lanes(BatchSeed(*seed), matchings=count if wanted else 0)
            kept = columns.run_batch(self.table, self.shallow, lanes, self.recipe.roulette, out)

        if self.recipe.transposed:
            return out._replace(accepted=partners(out.accepted[:kept], width))
        return out._replace(accepted=out.accepted[:kept].copy())  # frees the unused room

    def many(self, key: int, count: int, run: Run) -> columns.Output:
        """Run `count` trials in as many batches as it takes, and keep no matching."""
        stride = self.longest_batch
        width = self.recipe.matrix.shape[1]
        limits = Limits(run)

        def batch_from(first: int) -> columns.Output:
            seed = BatchSeed(key, number=first // stride)
            return self.run(seed, min(stride, count - first), 0, limits)

        weights = np.empty(count)
        profile = np.zeros(width - self.depth)
        firsts = range(0, count, stride)
        outputs = run.map(batch_from, firsts, parallel=count > stride)
        for first, out in zip(firsts, outputs, strict=True):
            weights[first : first + stride] = out.weights
            profile += out.profile
        return columns.Output(weights, np.empty((0, width), np.int64), profile)

    def batch(self, seed: tuple[int, int], count: int, limits: Limits, wanted: int) -> Batch:
        """Run one batch as `run` does, and sum it up."""
        out = self.run(seed, count, wanted, limits)
        kept_weights = np.zeros(0)
        if wanted:
            kept_weights = out.weights[out.weights > 0][: len(out.accepted)]
        return Batch(
            trials=count,
            total=float(out.weights.sum()),
            squares=dot(out.weights, out.weights),
            accepted=out.accepted,
            weights=kept_weights,
        )

    def _lanes(self, seed: BatchSeed, matchings: int) -> Lanes:
        """Return a batch's lanes, with room for the matchings of only as many trials as need it."""
        shape = self.recipe.matrix.shape
        lanes = Lanes.of(seed, shape, matchings=False)
        if matchings == 0:
            return lanes
        owner = np.full((min(matchings, LANES), shape[1]), splitting.FREE, np.int64)
        return lanes._replace(owner=owner)


def batch_size(most: float) -> int:
    """Round a number of trials down, so that it fills all lanes if it can. The least is 1."""
    count = int(most)
    if count > LANES:
        return count - count % LANES
    return max(1, count)
