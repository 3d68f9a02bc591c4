"""Take a stack through the kernels for small matrices, in chunks that threads share."""

import math
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..base import LN2, Chances, Flags, Floats, Ints, Run, costs
from ..base.stacks import Scaled, Stack
from ..base.vectors import WIDTH
from ..base.wide import Wides, times_power
from . import frontier, in_lanes
from .subsets import LONGEST_SIDE

_CHUNK_SECONDS = 2 * costs.MS
_EXACT_IN_FLOATS = 2.0**53
_FITS_AN_INT64 = 2.0**62
_NEAR_ENOUGH = 2.0**100  # a smaller permanent errs by under 2^62 in floats

_Result = TypeVar("_Result")


class Permanents(NamedTuple):
    """A value for each matrix, which means nothing unless it is settled."""

    values: NDArray[Any]
    is_settled: Flags


def floats(stack: Stack, run: Run) -> Permanents:
    """Return the permanents as floats. One that is out of their range is not settled."""
    values = _unscaled_totals(stack, run)
    left = np.flatnonzero(np.isnan(values))
    if len(left):
        scaled = _scaled_totals(stack, left, run)
        rescaled = times_power(*scaled)
        is_in_range = (rescaled >= sys.float_info.min) & (rescaled < math.inf)
        values[left] = np.where(is_in_range | (scaled.mantissa == 0), rescaled, math.nan)
    return Permanents(values, ~np.isnan(values))


def logs(stack: Stack, run: Run) -> Floats:
    """Return the logarithms of the permanents, with NaN for one that is not settled."""
    values = _unscaled_totals(stack, run)
    left = np.flatnonzero(np.isnan(values))
    scaled = _scaled_totals(stack, left, run)
    values[left] = scaled.mantissa
    with np.errstate(divide="ignore"):
        np.log(values, out=values)
    values[left] += LN2 * scaled.exponent
    return values


def integers(stack: Stack, run: Run) -> Permanents:
    """Take a small permanent from floats, and a larger one's last 64 bits from a second pass."""
    rough = _unscaled_totals(stack, run)
    is_settled = rough < _EXACT_IN_FLOATS
    values = np.where(is_settled, rough, 0).astype(np.int64)
    large = np.flatnonzero(~is_settled & (rough < _NEAR_ENOUGH))
    if not len(large) or not _goes_in_lanes(stack):
        return Permanents(values, is_settled)

    def sum_wrapped(chunk: slice) -> Ints:
        return in_lanes.wrapped_totals(stack.matrices.values[large[chunk]].astype(np.int64))

    for chunk, totals in _in_chunks(sum_wrapped, len(large), _seconds_each(stack), run):
        values[large[chunk]] = totals
    is_settled[large] = True
    if rough[large].max() < _FITS_AN_INT64:
        return Permanents(values, is_settled)
    wraps = np.rint((rough[large] - values[large]) / 2.0**64).astype(np.int64)
    long_values = values.astype(object)
    long_values[large] += wraps.astype(object) << 64
    return Permanents(long_values, is_settled)


def chances(stack: Stack, run: Run) -> Iterator[tuple[Ints, Chances]]:
    """Yield the numbers of the matrices that are settled, with their chances, chunk by chunk."""
    count, rows, columns = stack.shape

    def go_through(chunk: slice) -> tuple[Ints, Chances]:
        matrices, unmatched, _ = stack.scaled(chunk)  # scaling a line changes no chance
        values = np.zeros(matrices.shape)
        totals = np.empty(len(matrices))
        error = frontier.answers(matrices, unmatched, values, totals)
        settled = np.flatnonzero(~np.isnan(totals))
        return chunk.start + settled, Chances(values[settled], error)

    if _is_taken(stack):
        for _, result in _in_chunks(go_through, count, frontier.seconds(rows, columns), run):
            yield result


def _is_taken(stack: Stack) -> bool:
    return stack.is_real and max(stack.shape[1:]) <= frontier.LONGEST_SIDE


def _goes_in_lanes(stack: Stack) -> bool:
    return stack.unmatched is None and max(stack.shape[1:]) <= LONGEST_SIDE


def _seconds_each(stack: Stack) -> float:
    _, rows, columns = stack.shape
    if _goes_in_lanes(stack):
        return in_lanes.seconds(rows, columns)
    return frontier.seconds(rows, columns)


def _unscaled_totals(stack: Stack, run: Run) -> Floats:
    count, _, _ = stack.shape
    if not (_is_taken(stack) and stack.fits_floats):
        return np.full(count, math.nan)

    def sum_unscaled(chunk: slice) -> Floats:
        return _totals_of(stack.unscaled(chunk), stack)

    values = np.empty(count)
    for chunk, totals in _in_chunks(sum_unscaled, count, _seconds_each(stack), run):
        values[chunk] = totals
    return values


def _scaled_totals(stack: Stack, numbers: Ints, run: Run) -> Wides:
    """Sum some matrices again with their lines scaled, which brings most of them into range."""
    values = Wides(np.full(len(numbers), math.nan), np.zeros(len(numbers), np.int64))
    if not len(numbers) or not _is_taken(stack):
        return values

    def sum_scaled(chunk: slice) -> Wides:
        scaled = stack.scaled(numbers[chunk])
        return Wides(_totals_of(scaled, stack), scaled.exponent)

    for chunk, totals in _in_chunks(sum_scaled, len(numbers), _seconds_each(stack), run):
        values.mantissa[chunk] = totals.mantissa
        values.exponent[chunk] = totals.exponent
    return values


def _totals_of(some: Scaled, stack: Stack) -> Floats:
    if _goes_in_lanes(stack):
        return in_lanes.totals(some.matrices)
    values = np.empty(len(some.matrices))
    frontier.answers(some.matrices, some.unmatched, np.zeros((len(values), 0, 0)), values)
    return values


def _in_chunks(
    work: Callable[[slice], _Result], count: int, seconds_each: float, run: Run
) -> Iterator[tuple[slice, _Result]]:
    """Cut so many matrices into chunks, and yield each with its result."""
    number = max(1, int(count * seconds_each / _CHUNK_SECONDS))
    length = WIDTH * max(1, math.ceil(count / number / WIDTH))
    chunks = [slice(first, first + length) for first in range(0, count, length)]
    run.begin("the stack")
    results = run.map(work, chunks, parallel=len(chunks) > 1)
    for done, result in enumerate(results, 1):
        yield chunks[done - 1], result
        run.advance(done / len(chunks))
