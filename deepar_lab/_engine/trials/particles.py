"""One run of the particle filter: column trials side by side, which share out their weight.

After each column the weights are divided by their mean, and the product of those means is an
unbiased estimate of per / U. Whenever the effective sample size falls below half the particles,
systematic resampling copies them in proportion to their weights. The chance of an entry is the
final weight of the particles whose ancestors chose it. The chapter "A particle filter" has the
proof.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import LANES, Floats, Run, costs, fill_uniform, inlined, kernel, unsigned
from ..base.jit import ShortInts, aligned_zeros
from ..base.streams import BatchSeed
from ..table.walk import Lanes
from .columns import Columns, take_row, weigh
from .limits import PIECE_SECONDS, Limits
from .sampler import Trials

_DEAD = 1e-70  # of the mean weight; such a particle has passed over a row that had no other column
_LEAST_EFFECTIVE = 0.5  # of the particles; a smaller effective sample size calls for resampling

# Rough times for one particle. They decide only where a run may stop.
_COLUMN_SECONDS = 10 * costs.NS
_ENTRY_SECONDS = costs.column_steps(columns=0, entries=1)
_COPY_SECONDS = 2 * costs.NS  # for each word of its taken rows
_TRACE_SECONDS = 5 * costs.NS  # for each column

_Indices = NDArray[np.int32]  # the history is most of a run's memory, so its numbers are narrow


class Outcome(NamedTuple):
    """What a run found. If all particles died, the log is -inf and `reached` says where."""

    log_estimate: float  # of the permanent
    reached: int  # a position in the order of the columns
    chance: Floats  # of each entry of the trials' `Columns`, if asked for


class _Population(NamedTuple):
    """The particles, in blocks of `LANES`.

    `parent` and `entry` are their history. It has a line for each position if chances are asked
    for, and else a single line that each position overwrites.
    """

    taken: ShortInts  # as in `Lanes`, for each block
    weight: Floats  # with mean 1 between two columns
    parent: _Indices  # whose copy a particle became after the column
    entry: _Indices  # what each particle chose in the column


def run_filter(
    trials: Trials, seed: tuple[int, int], size: int, run: Run | Limits, chances: int
) -> Outcome:
    """Take particles through all columns.

    Parameters
    ----------
    trials
        With no table and no cut.
    seed
        A `BatchSeed`, or a plain pair of its key and its number.
    size
        The number of particles, a multiple of `LANES`.
    run
        Is given chances to stop.
    chances
        Nonzero to get the chance of each entry too.
    """
    shallow = trials.shallow
    assert isinstance(shallow, Columns)
    limits = run if isinstance(run, Limits) else Limits(run)
    rows, columns = trials.recipe.matrix.shape
    lanes = Lanes.of(BatchSeed(*seed), (rows, 0), matchings=False)
    history = columns if chances else 1
    population = _Population(
        taken=aligned_zeros((size // LANES, *lanes.taken.shape), np.int32),
        weight=np.ones(size),
        parent=np.empty((history, size), np.int32),
        entry=np.empty((history, size), np.int32),
    )

    position = 0
    log_mean = 0.0
    while position < columns:
        limits.check()
        position, log_mean = _advance(shallow, population, lanes, position, log_mean, PIECE_SECONDS)
        if log_mean == -math.inf:
            return Outcome(log_estimate=-math.inf, reached=position, chance=np.zeros(0))

    chance = _chances(population, len(shallow.row), limits) if chances else np.zeros(0)
    return Outcome(log_estimate=log_mean + trials.log_bound, reached=columns, chance=chance)


@kernel
def _advance(
    shallow: Columns,
    population: _Population,
    lanes: Lanes,
    position: int,
    log_mean: float,
    seconds: float,
) -> tuple[int, float]:
    """Take the columns from `position` on, for about `seconds` by the cost model.

    Returns the next position, and `log_mean` plus the logarithms of those columns' mean weights.
    If all particles die, returns the position at which they did, and -inf.
    """
    weight = population.weight
    size = len(weight)
    words = population.taken.shape[1]
    copies = np.empty(size, np.int32)
    while position < len(shallow.column) and seconds > 0:
        line = position % len(population.entry)
        total, squares = _extend(shallow, position, population, lanes, line)
        if total == 0:
            return position, -math.inf
        log_mean += math.log(total / size)
        parent = population.parent[line]
        for k in range(unsigned(size)):
            weight[k] *= size / total
            parent[k] = k

        if total**2 < _LEAST_EFFECTIVE * size * squares:
            fill_uniform(lanes.random, lanes.point, 1)
            _resample(population, parent, lanes.point[0], copies)
            seconds -= size * words * _COPY_SECONDS
        entries = shallow.start[position + 1] - shallow.start[position]
        seconds -= size * (_COLUMN_SECONDS + entries * _ENTRY_SECONDS)
        position += 1
    return position, log_mean


@inlined
def _extend(
    shallow: Columns, position: int, population: _Population, lanes: Lanes, line: int
) -> tuple[float, float]:
    """Let each particle choose a row for a column, and note that in a `line` of the history.

    Returns the sum of the new weights, and the sum of their squares.
    """
    total = 0.0
    squares = 0.0
    for block in range(len(population.taken)):
        first = block * LANES
        taken = population.taken[block]
        weight = population.weight[first : first + LANES]
        entry = population.entry[line, first : first + LANES]
        weigh(shallow, position, lanes, taken, weight, LANES)
        for lane in range(unsigned(LANES)):
            entry[lane] = lanes.choice[lane]
            take_row(taken, shallow.row[unsigned(lanes.choice[lane])], lane)
            # A counted bool avoids a branch that can't be predicted.
            weight[lane] *= weight[lane] > _DEAD
            total += weight[lane]
            squares += weight[lane] ** 2
    return total, squares


@inlined
def _resample(population: _Population, parent: _Indices, point: float, copies: ShortInts) -> None:
    """Replace the particles by copies of weight 1, and fill in `parent`. `copies` is scratch."""
    _choose_parents(population.weight, point, parent)
    _copy_taken_rows(population.taken, parent, copies)
    population.weight[:] = 1


@inlined
def _choose_parents(weight: Floats, point: float, parent: _Indices) -> None:
    """Lay the weights end to end, and take the particles at `point`, `point` + 1 and so on."""
    current = 0
    end = weight[0]  # of the current particle's stretch
    last_living = 0
    for k in range(len(weight)):
        while end < point + k and current + 1 < len(weight):
            if weight[current] > 0:
                last_living = current
            current += 1
            end += weight[current]
        if weight[current] > 0:
            parent[k] = current
        else:  # rounding has left the last point uncovered
            parent[k] = last_living


@inlined
def _copy_taken_rows(taken: ShortInts, parent: _Indices, copies: ShortInts) -> None:
    """Give each particle the taken rows of its parent, one word at a time."""
    blocks, words, _ = taken.shape
    lanes = unsigned(LANES)
    for word in range(unsigned(words)):
        if _all_agree(taken, word):  # on a mesh, that is all words but a few
            continue
        for k in range(unsigned(len(parent))):
            source = unsigned(parent[k])
            copies[k] = taken[source // lanes, word, source % lanes]
        for block in range(unsigned(blocks)):
            for lane in range(lanes):
                taken[block, word, lane] = copies[block * lanes + lane]


@inlined
def _all_agree(taken: ShortInts, word: int) -> bool:
    """Tell whether all particles have the same bits in a word."""
    first = taken[0, word, 0]
    for block in range(unsigned(len(taken))):
        differences = 0
        for lane in range(unsigned(LANES)):
            differences |= taken[block, word, lane] ^ first
        if differences:
            return False
    return True


def _chances(population: _Population, entries: int, limits: Limits) -> Floats:
    """Hand each particle's last weight to its ancestors, and to the entries that they chose."""
    columns, size = population.entry.shape
    stride = max(1, int(PIECE_SECONDS / (size * _TRACE_SECONDS)))
    chance = np.zeros(entries)
    mass = population.weight
    for end in range(columns, 0, -stride):
        if end < columns:
            limits.check()
        mass = _trace_back(population, mass, max(0, end - stride), end, chance)
    return chance


@kernel
def _trace_back(
    population: _Population, mass: Floats, first: int, end: int, chance: Floats
) -> Floats:
    """Follow the history from position `end` back to `first`, and add to the entries' `chance`.

    A particle's `mass` is the final weight of its descendants. It is given as of `end`, and
    returned as of `first`.
    """
    size = len(mass)
    earlier = np.empty(size)
    for position in range(end - 1, first - 1, -1):
        earlier[:] = 0
        for k in range(size):
            parent = population.parent[position, k]
            earlier[parent] += mass[k]
            chance[population.entry[position, parent]] += mass[k] / size
        mass, earlier = earlier, mass
    return mass
