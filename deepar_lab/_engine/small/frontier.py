"""The permanent and the chances of a small matrix whose rows and columns may stay unmatched.

The lines of the longer side are the *steps*, and those of the other side the *bits*. A step takes
a bit that is still free, or has its skip weight. A bit that no step takes has a skip weight too.
A bit is *open* from the first step that could take it to the last, and only then is part of the
index of a cell. This is the table of the chapter "Narrow tables", in one call with no Python.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..base import Floats, Ints, costs, inlined, kernel
from ..base.jit import popcount, trailing_zeros
from .entry_points import entry_point

LONGEST_SIDE = 62  # a set of lines is one integer
_MOST_CELLS = 2**15  # in all layers; past this the usual road is as fast
_SAFE_SHARE = 2.0**-900  # of the bound on what a cell can grow by, for a total to dwarf underflow
_UNIT = 2.0**-53
_UNRELATED = 64  # added to the score of a step that has no open bit


class _Weights(NamedTuple):
    entries: Floats  # for each step and bit
    step_skips: Floats
    bit_skips: Floats


class _Schedule(NamedTuple):
    """The steps in their order. An open bit has a *digit* in the binary index of a cell."""

    step: Ints
    bits: Ints  # the set that each could take
    closing: Ints  # the set that no later one can take
    digit: Ints  # for each bit: its digit, as a mask
    width: int  # the number of digits


def answers(stack: Floats, unmatched: Floats, chances: Floats, values: Floats) -> float:
    """Answer for each matrix of a stack. Return a bound on the errors of the settled ones.

    Parameters
    ----------
    stack
        Matrices with at most `LONGEST_SIDE` rows and columns.
    unmatched
        For each matrix, a weight for each row. With none, all of the shorter side is matched.
    chances
        Zeros in the shape of the stack, which get the chance of each entry. If its matrices are
        empty, the chances are left out.
    values
        Gets each permanent, or NaN if its table is too large or it is unsettled.
    """
    return _compiled_answers()(stack, unmatched, chances, values)


def seconds(rows: int, columns: int) -> float:
    """Forecast `answers` for one dense matrix."""
    shorter, longer = sorted((rows, columns))
    return costs.small_table(terms=shorter * min(longer * 2**shorter, _MOST_CELLS))


@cache
def _compiled_answers() -> Callable[[Floats, Floats, Floats, Floats], float]:
    return entry_point(_answers, read=(3, 2), written=(3, 1))


@kernel
def _answers(stack: Floats, unmatched: Floats, chances: Floats, values: Floats) -> float:
    count, rows, columns = stack.shape
    has_weights = unmatched.shape[1] > 0
    row_skips = np.full(rows, 1.0 if rows > columns else 0.0)
    column_skips = np.full(columns, 1.0 if has_weights or rows <= columns else 0.0)
    largest_error = 0.0
    for k in range(count):
        for i in range(unmatched.shape[1]):
            row_skips[i] = unmatched[k, i]
        if rows >= columns:
            values[k], error = _answer(_Weights(stack[k], row_skips, column_skips), chances[k])
        else:
            values[k], error = _answer(_Weights(stack[k].T, column_skips, row_skips), chances[k].T)
        largest_error = max(largest_error, error)
    return largest_error


@kernel
def _answer(weights: _Weights, chances: Floats) -> tuple[float, float]:
    growth = _most_growth(weights)
    schedule = _Schedule(*_scheduled(weights.entries))
    steps = len(schedule.step)
    if not growth < math.inf or steps > _MOST_CELLS >> schedule.width:
        return math.nan, 0.0

    forward = np.zeros((steps + 1, 1 << schedule.width))
    forward[0, 0] = 1
    for bit in range(len(schedule.digit)):
        if not schedule.digit[bit]:  # no step can take it
            forward[0, 0] *= weights.bit_skips[bit]
    roundings = len(schedule.digit)
    for t in range(steps):
        roundings += _go_forwards(weights, schedule, t, forward[t], forward[t + 1])
    total = forward[steps, 0]
    if not total > _SAFE_SHARE * growth:
        return math.nan, 0.0

    if chances.size:
        backward = np.zeros((2, 1 << schedule.width))
        backward[steps % 2, 0] = 1
        for t in range(steps - 1, -1, -1):
            after = backward[(t + 1) % 2]
            of_step = chances[schedule.step[t]]
            _go_backwards(weights, schedule, t, forward[t], after, backward[t % 2], of_step)
            for bit in range(len(of_step)):
                of_step[bit] = min(of_step[bit] / total, 1.0)
    return total, 2.02 * _UNIT * roundings  # a chance is a ratio of two such sums


@inlined
def _most_growth(weights: _Weights) -> float:
    """Bound the factor by which any cell counts in a later one. It is NaN for a bad weight."""
    growth = 1.0
    is_valid = True
    for step, skip in enumerate(weights.step_skips):
        choices = skip
        is_valid &= skip >= 0
        for entry in weights.entries[step]:
            choices += entry
            is_valid &= entry >= 0
        growth *= max(choices, 1.0)
    for skip in weights.bit_skips:
        growth *= max(skip, 1.0)
        is_valid &= skip >= 0
    return growth if is_valid else math.nan


@kernel
def _scheduled(entries: Floats) -> tuple[Ints, Ints, Ints, Ints, int]:
    """Return the fields of a `_Schedule` that keeps few bits open."""
    steps, all_bits = entries.shape
    step = np.arange(steps)
    bits = np.zeros(steps, np.int64)
    for t in range(steps):
        for bit in range(all_bits):
            bits[t] |= (entries[t, bit] > 0) << bit
    _order_greedily(step, bits)

    closing = np.empty(steps, np.int64)
    later = 0
    for t in range(steps - 1, -1, -1):
        closing[t] = bits[t] & ~later
        later |= bits[t]

    digit = np.zeros(all_bits, np.int64)
    in_use = 0
    ever_used = 0
    for t in range(steps):
        for bit in range(all_bits):
            if bits[t] >> bit & 1 and not digit[bit]:
                digit[bit] = ~in_use & (in_use + 1)  # the lowest that is free
                in_use |= digit[bit]
        ever_used |= in_use
        in_use &= ~_digits_of(closing[t], digit)
    return step, bits, closing, digit, popcount(ever_used)


@inlined
def _order_greedily(step: Ints, bits: Ints) -> None:
    """Go on with a step that shares a bit with the earlier ones, and opens the fewest others."""
    seen = 0
    for t in range(len(step)):
        best = t
        best_score = 2 * _UNRELATED
        for other in range(t, len(step)):
            score = popcount(bits[other] & ~seen) + (0 if bits[other] & seen else _UNRELATED)
            if score < best_score:
                best = other
                best_score = score
        step[t], step[best] = step[best], step[t]
        bits[t], bits[best] = bits[best], bits[t]
        seen |= bits[t]


@inlined
def _digits_of(bits: int, digit: Ints) -> int:
    digits = 0
    while bits:
        digits |= digit[trailing_zeros(bits)]
        bits &= bits - 1
    return digits


@inlined
def _closing_weight(weights: _Weights, schedule: _Schedule, t: int, taken: int) -> float:
    """Multiply the skip weights of the bits that step t closes, and that are not `taken`."""
    product = 1.0
    closing = schedule.closing[t]
    while closing:
        bit = trailing_zeros(closing)
        closing &= closing - 1
        product *= 1.0 if taken & schedule.digit[bit] else weights.bit_skips[bit]
    return product


@inlined
def _go_forwards(weights: _Weights, schedule: _Schedule, t: int, old: Floats, new: Floats) -> int:
    """Add each cell's terms to the next layer. Return a bound on the roundings of any one path."""
    step = schedule.step[t]
    stays_open = ~_digits_of(schedule.closing[t], schedule.digit)
    cells = 0
    for cell in range(len(old)):
        if not old[cell]:
            continue
        cells += 1
        skip = weights.step_skips[step] * _closing_weight(weights, schedule, t, cell)
        new[cell & stays_open] += old[cell] * skip
        bits = schedule.bits[t]
        while bits:
            bit = trailing_zeros(bits)
            bits &= bits - 1
            taken = cell | schedule.digit[bit]
            if taken != cell:
                weight = weights.entries[step, bit] * _closing_weight(weights, schedule, t, taken)
                new[taken & stays_open] += old[cell] * weight
    return (cells + 1) * (popcount(schedule.bits[t]) + 1) + 2


@inlined
def _go_backwards(
    weights: _Weights,
    schedule: _Schedule,
    t: int,
    forward: Floats,
    after: Floats,
    before: Floats,
    of_step: Floats,
) -> None:
    """Sum the ways on from each cell that is reached. Add the ways through each entry of step t."""
    step = schedule.step[t]
    stays_open = ~_digits_of(schedule.closing[t], schedule.digit)
    for cell in range(len(forward)):
        before[cell] = 0
        if not forward[cell]:
            continue
        skip = weights.step_skips[step] * _closing_weight(weights, schedule, t, cell)
        ways_on = skip * after[cell & stays_open]
        bits = schedule.bits[t]
        while bits:
            bit = trailing_zeros(bits)
            bits &= bits - 1
            taken = cell | schedule.digit[bit]
            if taken != cell:
                weight = weights.entries[step, bit] * _closing_weight(weights, schedule, t, taken)
                ways = weight * after[taken & stays_open]
                ways_on += ways
                of_step[bit] += forward[cell] * ways
        before[cell] = ways_on
