"""The cost model: how long each piece of work takes on one core, from counts of its operations.

Plans rest on these forecasts and not on the clock, so that a seed gives one result under any load.
A wrong constant costs time, never correctness. All are in seconds unless their name says otherwise.
``python -m benchmarks forecasts`` prints the forecasts beside measured times.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

NS, US, MS = 1e-9, 1e-6, 1e-3


def _rates(call: float = 0.0, **each: float) -> Callable[..., Any]:
    """Make a forecast that takes counts by name, from the seconds for a call and for `each`."""
    return lambda **counts: call + sum(seconds * counts[name] for name, seconds in each.items())


# Exact sums. A product is of a cell and a term, and a choice is a way to go on from a subset.
table = _rates(layers=150 * NS, cells=0.6 * NS, products=0.09 * NS)
states = _rates(layers=2 * US, terms=1 * US, choices=0.3 * US)
glynn = _rates(60 * US, terms=0.48 * NS, factors=0.06 * NS)
TABLE_CALL = 150 * US
STATES_DRAW = 2 * MS  # drawing from states costs Python time for every sample
STATE_BYTES = 250
SMALL_RESIDUE_PASSES = 1.5  # Glynn's formula modulo a number, in passes of floats
LARGE_RESIDUE_PASSES = 3.5

# Searches. A pair is a row and one that waits beside it, or two entries of a row.
SEARCH_CALL = 30 * US
greedy_order = _rates(SEARCH_CALL, entries=40 * NS, pairs=1 * NS)
sift = _rates(100 * NS, rows=12 * NS, entries=1.2 * NS)  # moves one row to its best place
choosing = _rates(SEARCH_CALL, entries=2 * NS)  # picks a deep column to add or to drop
order_pass = _rates(pairs=20 * NS, places=1.5 * NS)  # moves every column once

# One trial. A miss is a term whose cell is not in the cache.
walk = _rates(20 * NS, rows=5 * NS, terms=1.2 * NS, misses=4 * NS)
column_steps = _rates(columns=4 * NS, entries=0.33 * NS)
adapart_step = _rates(rows=8 * NS, entries=2 * NS)
CACHE_BYTES = 5e7  # a table of this size misses the cache on every read
STRAGGLER_LANES = 12  # a column costs as much as for this many trials, while one is left

# The planner's moves.
sharpening_step = _rates(30 * US, entries=20 * NS)
arranging = _rates(4 * MS, entries=400 * NS)  # both sides, without the search for their orders
_tightening_step = _rates(100 * US, entries=25 * NS, columns=400 * NS, sets=2 * NS)
SAMPLER_CALL = 3 * MS  # one more sampler and its pilot, besides the table and the search
SAMPLER_ENTRY = 300 * NS
STORED_CELL = 2.5 * NS  # all that a cell costs in a table to draw from, or the search for it
THREAD_WAKING = 0.5 * MS


def uncached(size: Any) -> Any:
    """The share of reads that miss the cache, in a table of `size` bytes."""
    return np.minimum(1.0, size / CACHE_BYTES)


def thinning_steps(entries: Any, alive: Any) -> float:
    """The mean trial's way through columns of these lengths, if a share `alive` reaches each."""
    busy = alive + np.minimum(alive, 1 / 256) * STRAGGLER_LANES
    return float(np.sum(column_steps(columns=1, entries=entries) * busy))


def tightening(columns: int, entries: int, effort: tuple[int, int]) -> float:
    """Three descents of ``effort[1]`` steps, with ``effort[0]`` entries of a column enumerated."""
    sets = columns * 2 ** min(effort[0], math.ceil(entries / columns) + 1)
    step = _tightening_step(entries=entries, columns=columns, sets=sets)
    return float(SAMPLER_CALL + 3 * (effort[1] + 4) * step)


def deepening(cells: Any, entries: int) -> Any:
    """Searching for a table of `cells` cells, filling it, and running its pilot."""
    return STORED_CELL * cells * (2 + uncached(4 * cells)) + SAMPLER_CALL + SAMPLER_ENTRY * entries
