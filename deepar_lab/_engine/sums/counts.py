"""A table over counts: in how many ways some items can each pick one of a few options.

Item i picks option o at the weight w_io. A way's weight is the product of those, times an *end
weight* for each option, which depends on how many items have picked it. Layer i of the table has a
cell for each vector k of counts so far, with the weight of all ways for the items from i on:

    h_i(k) = sum over o of  w_io h_(i+1)(k + one more of o).

The last layer holds the end weights, and h_0(0) is the total. The counts add up to i, so one of
them is implied, and needs no axis. The section "Repeated rows and columns" of the chapter "Deep
bounds" derives the same recurrence from the other end.

The cells of one layer can differ by far more than the range of a float, so each has an exponent of
its own. No term is negative, so nothing cancels.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import Floats, Ints, Run, Wide, costs, inlined, inlined_sums, kernel, unsigned
from ..base.jit import aligned_zeros, bits_of
from ..base.wide import Wides
from ..table.cells import exponent_of, power_of_two
from .gray_code import UNIT
from .integers import times_modulo

MAX_MODULUS = 2**31  # a product of two residues then fits an int64
_CELL_BYTES = 16
_WORKING_LAYERS = 5  # two that take turns, and what it takes to make the end weights
_SEGMENT_BYTES = 1e6  # a segment may always be this large, which fits the cache
_PIECE_SECONDS = 0.05
_PIECE_STEPS = 2**20  # of all walks together

_EXPONENT_OF_ZERO = -(2**60)  # below that of any positive cell
# Mantissas are brought back to [1/2, 1) after so many layers. Meanwhile a positive one stays within
# 2^-80 and 2^160, so a term whose exponent is `_FAR` below another's is lost in rounding anyway.
_LAYERS_TO_NORMALISE = 32
_FAR = 400
_LEAST_CHANCE = 1e-100  # of a cell; a smaller one is dropped, before it can underflow


class _Axes(NamedTuple):
    """For each option, where its count lies in the index c of a cell.

    The count can still grow if ``c % period < room``, and that leads to the cell ``c + stride``.
    """

    stride: Ints
    period: Ints
    room: Ints
    implied: int  # the option without an axis


class Grid:
    """The shape of a table, for so many `items` and at most `caps[o]` picks of option o."""

    def __init__(self, items: int, caps: list[int]) -> None:
        self.items = items
        self.caps = caps
        # The longest axis goes last, where its cells lie side by side.
        *self._counted, self._implied = sorted(range(len(caps)), key=caps.__getitem__)
        self._shape = [caps[option] + 1 for option in self._counted]
        self.cells = math.prod(self._shape)

    @property
    def seconds(self) -> float:
        """The forecast for one pass."""
        terms = float(self.items) * self.cells * len(self.caps)
        longest_axis = max(self._shape, default=1)
        return costs.count_table(terms, loops=terms / longest_axis, size=_CELL_BYTES * self.cells)

    @property
    def rounding(self) -> float:
        """A bound on the relative error of a cell, if the end weights are exact."""
        return 1.01 * UNIT * (self.items + 1) * (len(self.caps) + 1)

    def memory(self, *, forwards: bool) -> float:
        """Return the bytes for the total, or for going `forwards` through the table too."""
        layers = _WORKING_LAYERS + (2 * math.isqrt(self.items) + 2 if forwards else 0)
        return float(_CELL_BYTES * self.cells * layers)

    @cached_property
    def axes(self) -> _Axes:
        """The same for the kernels."""
        stride = np.zeros(len(self.caps), np.int64)
        period = np.full(len(self.caps), self.cells)
        cells_inside = 1
        for option in reversed(self._counted):
            stride[option] = cells_inside
            cells_inside *= self.caps[option] + 1
            period[option] = cells_inside
        return _Axes(stride=stride, period=period, room=period - stride, implied=self._implied)

    @cached_property
    def final_counts(self) -> list[Ints]:
        """Each option's count in the cells of the last layer, as arrays that broadcast together.

        An implied count that is out of range is given as its cap plus one.
        """
        counts = dict(zip(self._counted, np.indices(self._shape, sparse=True), strict=True))
        rest = np.atleast_1d(self.items - sum(counts.values()))
        cap = self.caps[self._implied]
        counts[self._implied] = np.where((rest < 0) | (rest > cap), cap + 1, rest)
        return [counts[option] for option in range(len(self.caps))]

    def pieces(self, first: int, stop: int) -> Iterator[tuple[int, int]]:
        """Cut a range of items into short ones, from the last to the first."""
        length = max(1, int(self.items * _PIECE_SECONDS / self.seconds))
        for end in range(stop, first, -length):
            yield max(first, end - length), end


class CountTable:
    """The table for `weights` of shape (items, options).

    ``ends[o]`` has the end weight of option o for each count from 0 to its cap.
    """

    def __init__(self, weights: Wides, ends: list[Wides], run: Run) -> None:
        self._weights = weights
        self._run = run
        self.grid = Grid(len(weights.mantissa), [len(end.mantissa) - 1 for end in ends])
        mantissa = np.ones(1)
        exponent = np.zeros(1, np.int64)
        for end, count in zip(ends, self.grid.final_counts, strict=True):
            mantissa = mantissa * np.append(end.mantissa, 0)[count]
            exponent = exponent + np.append(end.exponent, 0)[count]
        exponent[mantissa == 0] = _EXPONENT_OF_ZERO
        self._last_layer = Wides(mantissa.ravel(), exponent.ravel())

    def first_layer(self) -> Wides:
        """Fill the table, and return layer 0 with its mantissas in [1/2, 1)."""
        return self._earlier_layer(self._last_layer, 0, self.grid.items).normalised()

    def total(self) -> Wide:
        """Return the weight of all ways."""
        mantissa, exponent = self.first_layer().at(0)
        return Wide(float(mantissa), int(exponent) if mantissa else 0, self.grid.rounding)

    def chances(self) -> Floats:
        """Return the probability that item i picks option o. The total must be positive."""
        chances = np.zeros(self._weights.mantissa.shape)
        reached = aligned_zeros((2, self.grid.cells))
        reached[0, 0] = 1
        for first, stop, layers in self._segments():
            _flow(self._weights, self.grid.axes, layers, first, stop, reached, chances)
        return chances

    def draw(self, cell: Ints) -> NDArray[np.int8]:
        """Walk from each of these cells of layer 0, and return the option of each item."""
        cell = cell.copy()
        picks = np.empty((len(cell), self.grid.items), np.int8)
        for first, stop, layers in self._segments():
            walks = max(1, _PIECE_STEPS // (stop - first))
            for start in range(0, len(cell), walks):
                self._run.check()
                some = slice(start, start + walks)
                points = self._run.rng.random((len(cell[some]), stop - first))
                _walk(self._weights, self.grid.axes, layers, first, points, cell[some], picks[some])
        return picks

    def _segments(self) -> Iterator[tuple[int, int, Wides]]:
        """Yield consecutive ranges of items with their layers. Only one range is kept whole."""
        items = self.grid.items
        length = max(math.isqrt(items) + 1, int(_SEGMENT_BYTES / _CELL_BYTES / self.grid.cells))
        ranges = [(first, min(first + length, items)) for first in range(0, items, length)]
        checkpoints = [self._last_layer]
        for first, stop in reversed(ranges[1:]):
            checkpoints.append(self._earlier_layer(checkpoints[-1], first, stop))
        layers = self._room(min(length, items) + 1)
        for first, stop in ranges:
            self._fill(layers, checkpoints.pop(), first, stop)
            yield first, stop, layers

    def _earlier_layer(self, layer: Wides, first: int, stop: int) -> Wides:
        """Return layer `first`, given layer `stop`."""
        layers = self._room(2)
        self._fill(layers, layer, first, stop)
        return Wides(layers.mantissa[first % 2].copy(), layers.exponent[first % 2].copy())

    def _room(self, layers: int) -> Wides:
        """Make room for some layers. Layer i will be at the index i modulo their number."""
        shape = (layers, -(-self.grid.cells // 8) * 8)  # each starts at a cache line
        return Wides(aligned_zeros(shape), aligned_zeros(shape, np.int64))

    def _fill(self, layers: Wides, last: Wides, first: int, stop: int) -> None:
        at = stop % len(layers.mantissa)
        layers.mantissa[at, : len(last.mantissa)] = last.mantissa
        layers.exponent[at, : len(last.exponent)] = last.exponent
        for start, end in self.grid.pieces(first, stop):
            self._run.check()
            _fill(self._weights, self.grid.axes, layers, start, end)


def residue(grid: Grid, weights: Ints, ends: list[Ints], modulus: int, run: Run) -> int:
    """Return the total modulo a number, given the weights and the end weights modulo it."""
    last_layer = np.ones(1, np.int64)
    for end, count in zip(ends, grid.final_counts, strict=True):
        last_layer = last_layer * np.append(end, 0)[count] % modulus
    layers = np.zeros((2, grid.cells))
    layers[grid.items % 2] = last_layer.ravel()
    for first, stop in grid.pieces(0, grid.items):
        run.check()
        _fill_modulo(weights.astype(float), grid.axes, layers, first, stop, float(modulus))
    return int(layers[0, 0]) % modulus


@kernel
def _fill(weights: Wides, axes: _Axes, layers: Wides, first: int, stop: int) -> None:
    """Compute the layers from `stop` - 1 down to `first`."""
    for i in range(stop - 1, first - 1, -1):
        _fill_layer(weights, axes, layers, i)


@inlined
def _fill_layer(weights: Wides, axes: _Axes, layers: Wides, i: int) -> None:
    cells = axes.period[axes.implied]
    new = _layer(layers, i)
    old = _layer(layers, i + 1)
    factor = weights.mantissa[i, axes.implied]
    power = weights.exponent[i, axes.implied] if factor else _EXPONENT_OF_ZERO
    for c in range(unsigned(cells)):
        new.mantissa[c] = factor * old.mantissa[c]
        new.exponent[c] = max(power + old.exponent[c], _EXPONENT_OF_ZERO)
    for option in range(len(axes.stride)):
        factor = weights.mantissa[i, option]
        if factor and option != axes.implied:
            _add_terms(factor, weights.exponent[i, option], axes, option, old, new)
    if i % _LAYERS_TO_NORMALISE == 0:
        _normalise(new, cells)


@inlined
def _layer(layers: Wides, i: int) -> Wides:
    at = i % len(layers.mantissa)
    return Wides(layers.mantissa[at], layers.exponent[at])


@inlined
def _add_terms(factor: float, power: int, axes: _Axes, option: int, old: Wides, new: Wides) -> None:
    """Add an option's term to each cell in which its count can still grow."""
    stride = unsigned(axes.stride[option])
    for start in range(0, axes.period[axes.implied], axes.period[option]):
        for c in range(unsigned(start), unsigned(start + axes.room[option])):
            exponent = power + old.exponent[c + stride]
            larger = max(exponent, new.exponent[c])
            term = factor * old.mantissa[c + stride] * _scale(exponent - larger)
            new.mantissa[c] = new.mantissa[c] * _scale(new.exponent[c] - larger) + term
            new.exponent[c] = larger


@inlined
def _scale(exponent: int) -> float:
    """Return ``2.0**exponent``, with the exponent raised to at least -`_FAR`."""
    return power_of_two(max(exponent, -_FAR))


@inlined
def _normalise(layer: Wides, cells: int) -> None:
    for c in range(unsigned(cells)):
        shift = exponent_of(bits_of(layer.mantissa[c]))
        layer.mantissa[c] *= power_of_two(-shift)
        layer.exponent[c] += shift


@inlined
def _term_over_power(factor: float, power: int, old: Wides, target: int, exponent: int) -> float:
    """Return the term that leads to the cell `target`, over ``2**exponent``.

    That is the exponent of the cell that the term belongs to, so it is at least the term's own.
    """
    shift = min(power + old.exponent[target] - exponent, _FAR)  # only a cell of 0 needs the limit
    return factor * old.mantissa[target] * _scale(shift)  # type: ignore[no-any-return]


@kernel
def _flow(
    weights: Wides,
    axes: _Axes,
    layers: Wides,
    first: int,
    stop: int,
    reached: Floats,
    chances: Floats,
) -> None:
    """Pass the probability of reaching each cell on, through the items from `first` to `stop`.

    A cell shares its probability out in proportion to its terms. What flows through the terms of
    an option is that option's chance. ``reached[i % 2]`` belongs to layer i.
    """
    for i in range(first, stop):
        mantissa = layers.mantissa[i % len(layers.mantissa)]
        per_weight = reached[i % 2]
        following = reached[(i + 1) % 2]
        for c in range(unsigned(len(per_weight))):
            counts = per_weight[c] > _LEAST_CHANCE
            per_weight[c] = per_weight[c] / mantissa[c] if counts else 0.0
            following[c] = 0
        for option in range(len(axes.stride)):
            if weights.mantissa[i, option]:
                chances[i, option] = _pass_on(
                    weights, axes, layers, i, option, per_weight, following
                )


@inlined_sums
def _pass_on(
    weights: Wides,
    axes: _Axes,
    layers: Wides,
    i: int,
    option: int,
    per_weight: Floats,
    following: Floats,
) -> float:
    """Add what flows through an option's terms to the `following` layer, and return its sum."""
    here = _layer(layers, i)
    after = _layer(layers, i + 1)
    factor = weights.mantissa[i, option]
    power = weights.exponent[i, option]
    stride = unsigned(axes.stride[option])
    total = 0.0
    for start in range(0, len(following), axes.period[option]):
        for c in range(unsigned(start), unsigned(start + axes.room[option])):
            term = _term_over_power(factor, power, after, c + stride, here.exponent[c])
            flow = per_weight[c] * term
            following[c + stride] += flow
            total += flow
    return total


@kernel
def _walk(
    weights: Wides,
    axes: _Axes,
    layers: Wides,
    first: int,
    points: Floats,
    cell: Ints,
    picks: NDArray[np.int8],
) -> None:
    """Let each walk pick an option for some items, by one uniform point for each."""
    running_sums = np.empty(len(axes.stride))
    for i in range(first, first + points.shape[1]):
        for walk in range(len(cell)):
            _add_up_terms(weights, axes, layers, i, cell[walk], running_sums)
            point = (1 - points[walk, i - first]) * running_sums[-1]  # never 0
            picked = 0
            for running_sum in running_sums:
                picked += running_sum < point
            picks[walk, i] = picked
            cell[walk] += axes.stride[picked]


@inlined
def _add_up_terms(
    weights: Wides, axes: _Axes, layers: Wides, i: int, c: int, running_sums: Floats
) -> None:
    """Fill in the running sums of the terms of cell c in layer i."""
    exponent = _layer(layers, i).exponent[c]
    after = _layer(layers, i + 1)
    total = 0.0
    for option in range(len(running_sums)):
        if unsigned(c) % unsigned(axes.period[option]) < unsigned(axes.room[option]):
            factor = weights.mantissa[i, option]
            power = weights.exponent[i, option]
            total += _term_over_power(factor, power, after, c + axes.stride[option], exponent)
        running_sums[option] = total


@kernel
def _fill_modulo(
    weights: Floats, axes: _Axes, layers: Floats, first: int, stop: int, modulus: float
) -> None:
    """Do what `_fill` does, on integers that are held in floats, modulo a number."""
    inverse = 1 / modulus
    for i in range(stop - 1, first - 1, -1):
        new = layers[i % 2]
        old = layers[(i + 1) % 2]
        new[:] = 0
        for option in range(len(axes.stride)):
            weight = weights[i, option]
            stride = unsigned(axes.stride[option])
            for start in range(0, len(new), axes.period[option]):
                for c in range(unsigned(start), unsigned(start + axes.room[option])):
                    new[c] += times_modulo(weight, old[c + stride], modulus, inverse)
