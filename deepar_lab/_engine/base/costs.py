"""The cost model: how long each piece of work takes on one core, from counts of its operations.

Plans rest on these forecasts and not on the clock, so that a seed gives one result under any load.
A wrong constant costs time, never correctness. Each is a measured time in seconds, unless its name
says otherwise. ``python -m benchmarks forecasts`` prints the forecasts beside measured times.
"""

import math
from typing import Any

import numpy as np

NS = 1e-9
US = 1e-6
MS = 1e-3

Count = Any  # a number, or an array of them for several forecasts at once

THREAD_WAKING = 0.5 * MS


# Exact sums.

TABLE_CALL = 150 * US  # the Python around one table
STATES_DRAW = 2 * MS  # drawing from states costs Python time for every sample
STATE_BYTES = 250  # one subset in a Python dictionary, with its weight
SMALL_RESIDUE_PASSES = 1.5  # Glynn's formula modulo a number, in passes of floats
LARGE_RESIDUE_PASSES = 3.5  # likewise, if every product must be reduced


def table(layers: Count, cells: Count, products: Count) -> Any:
    """One pass through a table. A product is of a cell and a term of the next row."""
    return 150 * NS * layers + 0.6 * NS * cells + 0.09 * NS * products


def states(layers: Count, terms: Count, choices: Count) -> Any:
    """One pass over the reachable subsets. A choice is a way to go on from a subset."""
    return 2 * US * layers + 1 * US * terms + 0.3 * US * choices


def splitting(entries: int) -> float:
    """Finding the blocks of a matrix, and searching briefly for their routes."""
    return 1.5 * MS + 0.3 * US * entries


def glynn(terms: Count, factors: Count) -> Any:
    """Glynn's formula, whose terms have `factors` factors in all."""
    return 60 * US + 0.48 * NS * terms + 0.06 * NS * factors


def count_table(terms: float, loops: float, size: float) -> float:
    """One pass through a table over counts, in so many inner loops, on layers of `size` bytes."""
    return float(100 * US + 3 * NS * loops + (0.25 + uncached(size)) * NS * terms)


def long_integers(terms: float, bits: float) -> float:
    """Multiplying Python's integers of so many bits by short ones, and adding them up."""
    return terms * (100 + 0.1 * bits) * NS


def matrix_in_lane(entries: int, terms: int) -> float:
    """One small matrix of a stack, side by side with others."""
    return 5 * NS + 0.6 * NS * entries + 0.1 * NS * terms


def small_table(terms: int) -> float:
    """One small matrix, forwards and backwards."""
    return 1 * US + 2 * NS * terms


# Searches.

SEARCH_CALL = 30 * US  # the Python around one call of a search's kernel


def greedy_order(entries: Count, pairs: Count) -> Any:
    """One greedy order of the rows. A pair is a row and a candidate that it is compared with."""
    return SEARCH_CALL + 40 * NS * entries + 1 * NS * pairs


def sift(rows: Count, entries: Count) -> Any:
    """Moving one row to its best place."""
    return 100 * NS + 12 * NS * rows + 1.2 * NS * entries


def choosing(entries: Count) -> Any:
    """Picking a deep column to add or to drop."""
    return SEARCH_CALL + 2 * NS * entries


def order_pass(pairs: Count, places: Count) -> Any:
    """Moving every column once. A pair is two entries of a row; a place is tried for a column."""
    return 20 * NS * pairs + 1.5 * NS * places


# One trial.

_CACHE_BYTES = 5e7  # a table of this size misses the cache on every read
_LANES = 256  # trials that run side by side
_STRAGGLER_LANES = 28  # while one of them is left, a column costs as much as for this many


def uncached(size: Count) -> Any:
    """The share of reads that miss the cache, in a table of `size` bytes."""
    return np.minimum(1.0, size / _CACHE_BYTES)


def walk(rows: Count, terms: Count, misses: Count) -> Any:
    """The walk through the table. A miss is a term whose cell is not in the cache."""
    return 20 * NS + 5 * NS * rows + 1.2 * NS * terms + 4 * NS * misses


def column_steps(columns: Count, entries: Count) -> Any:
    """The way through some shallow columns."""
    return 2 * NS * columns + 0.18 * NS * entries


def thinning_steps(entries: Count, alive: Count) -> float:
    """The mean trial's way through columns of these lengths, if a share `alive` reaches each."""
    stragglers = np.minimum(alive, 1 / _LANES) * _STRAGGLER_LANES
    return float(np.sum(column_steps(columns=1, entries=entries) * (alive + stragglers)))


def adapart_step(rows: Count, entries: Count) -> Any:
    """Choosing and splitting one column in AdaPart."""
    return 8 * NS * rows + 2 * NS * entries


def lookahead(visits: float) -> float:
    """A trial that looks ahead. A visit is to one message."""
    return float(16 * NS * visits)


def loop_step(size: int) -> float:
    """One step of a loop chain among several, on wheels of `size` bytes."""
    return float(10 * NS + 60 * NS * uncached(size))


# The planner's moves.

SAMPLER_CALL = 3 * MS  # one more sampler and its pilot, besides the table and the search
SAMPLER_ENTRY = 300 * NS  # what each entry adds to that
SAMPLER_ENTRY_BYTES = 120  # the most memory that an entry takes meanwhile
STORED_CELL = 2.5 * NS  # all that a cell costs in a table to draw from, or the search for it
STORED_CELL_BYTES = 4


def first_plan(entries: int) -> float:
    """Balancing, sharpening, and a pilot with a few trials after it."""
    return 4 * MS + 1 * US * entries


def sharpening_step(entries: Count) -> Any:
    """One step of the descent on the column scales."""
    return 30 * US + 20 * NS * entries


def arranging(entries: Count) -> Any:
    """Laying out both sides, without the search for their orders."""
    return 4 * MS + 400 * NS * entries


def tightening(columns: int, entries: int, enumerated: int, iterations: int) -> float:
    """Three descents of so many `iterations`, with so many entries of a column `enumerated`."""
    typical_column = math.ceil(entries / columns) + 1
    sets = columns * 2 ** min(enumerated, typical_column)
    evaluation = 100 * US + 25 * NS * entries + 400 * NS * columns + 2 * NS * sets
    evaluations = 3 * (iterations + 4)  # a descent starts, and halves a few of its steps
    return float(SAMPLER_CALL + evaluations * evaluation)


def deepening(cells: Count, entries: int) -> Any:
    """Searching for a table of `cells` cells, filling it, and running its pilot."""
    search = STORED_CELL * cells
    filling = STORED_CELL * cells * (1 + uncached(STORED_CELL_BYTES * cells))
    return search + filling + SAMPLER_CALL + SAMPLER_ENTRY * entries
