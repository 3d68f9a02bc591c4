"""A matrix made ready for trials: its deep table, its other columns and its bound."""

from typing import NamedTuple

import numpy as np

from ..base import Entries, Flags, Floats, Ints, Run, Seed, costs, dot, validate
from ..base.streams import LANES
from ..prepare import cutting, factors
from ..table import tables
from . import adapart, columns, particles
from .walk import Lanes

_BATCH_SECONDS = 0.02


class Recipe(NamedTuple):
    """All that decides a sampler. It is as small as the matrix, so it is what workers are sent."""

    matrix: Entries  # each row's entries are in the order of `steps`
    log_scale: float  # log per(original) - log per(matrix)
    bound: str
    deep: Flags
    order: Ints  # the rows that have deep entries, in the table's order
    steps: Ints  # all columns, in the order in which a trial takes the shallow ones
    floor: float  # below this weight a trial plays roulette
    suffix: Floats | None = None  # log factors that replace those of `bound`
    light: cutting.Light = cutting.NOTHING
    transposed: bool = False  # the original is square, and its rows are the columns here


class Batch(NamedTuple):
    """What a stopping rule sees of some trials, and those of positive weight that were wanted."""

    trials: int
    total: float
    squares: float
    accepted: Ints
    weights: Floats


def factored(
    matrix: Entries, deep: Flags, bound: str, run: Run, suffix: Floats | None = None
) -> tuple[Entries, Floats, Floats]:
    """Return the entries outside the deep columns, their `suffix_logs` and the log row factors."""
    shallow = matrix.subset(~deep[matrix.column]) if deep.any() else matrix
    suffix = factors.suffix_logs(shallow, bound, run, matrix.idle) if suffix is None else suffix
    skip = np.full(matrix.shape[0], matrix.idle)
    filled = shallow.start[:-1] < shallow.start[1:]
    skip[filled] = suffix[shallow.start[:-1][filled]]
    return shallow, suffix, skip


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
        self.log_bound, self.depth = self._trials.log_bound, self._trials.depth

    def weights(self, count: int, rng: Seed = None) -> Floats:
        """Run `count` trials. A rejection method gives 1 for an accepted trial and 0 otherwise.

        Examples
        --------
        >>> from deepar_lab.plan import prepare
        >>> prepare([[1, 1], [1, 1]], "adapart").weights(3, rng=0)
        array([1., 1., 1.])
        """
        count, step = validate.whole("count", count), self._trials.longest_batch
        sizes = enumerate(min(step, count - first) for first in range(0, count, step))
        with Run(workers=1, progress=False, rng=rng) as run:
            key = run.new_key()
            parts = run.map(lambda batch: self._trials.run(key, *batch).weights, sizes)
            return np.concatenate([np.zeros(0), *parts])


class Trials:
    """What a recipe makes. `Sampler` is its public face."""

    def __init__(self, recipe: Recipe, run: Run) -> None:
        matrix, deep = recipe.matrix, recipe.deep
        shallow, suffix, skip = factored(matrix, deep, recipe.bound, run, recipe.suffix)
        self.table, top = tables.stored(matrix.subset(deep[matrix.column]), skip, recipe.order, run)
        self.recipe, self.depth, self.log_bound = recipe, int(deep.sum()), top + recipe.log_scale
        self.bytes, rest = self.table.cells.nbytes, recipe.steps[~deep[recipe.steps]]
        terms, missed = len(self.table.factor), costs.uncached(self.bytes)
        self.walk_seconds = costs.walk(rows=len(recipe.order), terms=terms, misses=terms * missed)
        self.steps: adapart.Rows | columns.Columns
        if recipe.bound == "schrijver-soules":
            self.steps = adapart.rows_of(shallow)
            whole = len(rest) * costs.adapart_step(rows=matrix.shape[0], entries=len(shallow.row))
        else:
            self.steps = columns.columns_of(shallow, rest, suffix, recipe.light)
            whole = costs.column_steps(columns=len(rest), entries=len(shallow.row))
        self.seconds = float(self.walk_seconds + whole)  # of a trial that goes all the way
        count = int(_BATCH_SECONDS / self.seconds)
        self.longest_batch = count - count % LANES if count > LANES else max(1, count)

    def run(
        self, key: int, index: int, count: int, wanted: int = 0, *, plain: bool = False
    ) -> columns.Output:
        """Run one batch, and keep its first `wanted` matchings. `plain` trials play no roulette."""
        shape, steps = self.recipe.matrix.shape, self.steps
        accepted = np.empty((min(wanted, count), shape[1]), np.int64)
        out = columns.Output(np.zeros(count), accepted, np.zeros(shape[1] - self.depth + 1))
        owners = wanted > 0 or isinstance(steps, adapart.Rows)
        lanes = Lanes.of((key, index), shape, matchings=owners)
        if isinstance(steps, adapart.Rows):
            found = adapart.run_batch(self.table, steps, lanes, out)
        else:
            floor = columns.PLAIN if plain else self.recipe.floor
            found = columns.run_batch(self.table, steps, lanes, floor, out)
        accepted = accepted[:found].argsort(axis=1) if self.recipe.transposed else accepted[:found]
        return out._replace(accepted=accepted.copy())

    def batch(self, key: int, index: int, count: int, _run: Run, wanted: int) -> Batch:
        """Run one batch and sum it up."""
        weights, accepted, _ = self.run(key, index, count, wanted)
        kept = weights[weights > 0][: len(accepted)] if wanted else np.zeros(0)
        return Batch(count, float(weights.sum()), dot(weights, weights), accepted, weights=kept)

    def filter(self, key: int, index: int, size: int, run: Run, wanted: int) -> particles.Outcome:
        """Run the particle filter once, on a recipe with no deep column and no light entry."""
        assert isinstance(self.steps, columns.Columns)
        rows = self.recipe.matrix.shape[0]
        found = particles.run_filter(self.steps, rows, (key, index), size, run, chances=wanted > 0)
        return found._replace(log_mean=found.log_mean + self.log_bound)
