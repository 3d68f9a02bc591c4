"""The deep table in plain Python, holding only the subsets that some matching reaches.

It is slow per subset, but it takes any width and any magnitude. So it serves tiny matrices, wide
ones with few reachable subsets (staircases), and those that floats can't hold.
"""

import decimal
import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import compress
from typing import Any

import numpy as np

from ..base import Entries, Floats, Ints, Run, Wide, costs, kernel, validate
from ..table.layers import Profile

_CONTEXT = decimal.Context(prec=28, Emin=decimal.MIN_EMIN, Emax=decimal.MAX_EMAX)
_Layer = dict[int, Any]
_Weights = tuple[Sequence[Any], Sequence[Any]]  # of each entry, and of each row if left unmatched
_Row = tuple[int, dict[int, int], int]  # its index, the entry at each bit, and the closing bits


def forecast(shape: Profile, optional: int) -> tuple[float, float]:
    """Return the seconds and the subsets that a pass needs, if `optional` rows stay unmatched."""
    terms, choices, subsets = _count(shape.width, shape.closed, shape.terms, optional)
    return costs.states(layers=len(shape.terms) - 1, terms=terms, choices=choices), subsets


@kernel
def _count(width: Ints, closed: Ints, terms: Ints, optional: int) -> tuple[int, float, float]:
    total, choices, subsets = 0, 0.0, 0.0
    for t in range(len(width) - 1):
        total += terms[t + 1]
        w, ways = width[t], min(terms[t + 1], width[t + 1] + closed[t + 1] - t + optional + 1)
        for k in range(max(0, t - optional - closed[t]), min(w, t - closed[t]) + 1):
            log_count = math.lgamma(w + 1) - math.lgamma(k + 1) - math.lgamma(w - k + 1)
            count = math.exp(min(log_count, 600))
            choices, subsets = choices + count * (1 + ways), subsets + count
    return total, choices, subsets


def _rows(matrix: Entries, order: Ints) -> Iterator[_Row]:
    column, start = matrix.column.tolist(), matrix.start.tolist()
    left = np.bincount(matrix.column).tolist()
    bit_of: dict[int, int] = {}
    used = 0
    for i in order.tolist():
        entry_at, closing = {}, 0
        for e in range(start[i], start[i + 1]):
            j = column[e]
            if j not in bit_of:
                bit_of[j] = ~used & (used + 1)
                used |= bit_of[j]
            entry_at[bit_of[j]] = e
            left[j] -= 1
            closing |= 0 if left[j] else bit_of[j]
        used ^= closing
        yield i, entry_at, closing


def _layers(matrix: Entries, weights: _Weights, order: Ints, run: Run) -> Iterator[_Layer]:
    (values, skip), layer = weights, _Layer({0: 1})
    yield layer
    run.begin("exact sum")
    for t, (i, entry_at, closing) in enumerate(_rows(matrix, order)):
        following: _Layer = {}
        touched = sum(entry_at)
        for count, (subset, weight) in enumerate(layer.items()):
            if not count % 4096:
                run.advance((t + 1) / len(order))
            missing = closing & ~subset
            if missing & (missing - 1):
                continue
            if skip[i] and not missing:
                following[subset ^ closing] = following.get(subset ^ closing, 0) + weight * skip[i]
            choices = missing or touched & ~subset
            while choices:
                bit = choices & -choices
                choices ^= bit
                key = (subset | bit) ^ closing
                following[key] = following.get(key, 0) + weight * values[entry_at[bit]]
        layer = following
        yield layer


def integer(matrix: Entries, values: Sequence[int], order: Ints, run: Run) -> int:
    """Return the permanent with these integers as entries."""
    skip = [int(matrix.spare > 0)] * matrix.shape[0]
    return int(deque(_layers(matrix, (values, skip), order, run), maxlen=1)[0].get(0, 0))


def _decimals(matrix: Entries, skip: Floats) -> tuple[list[Decimal], list[Decimal]]:
    exponents = matrix.exponent.tolist()
    power = {exponent: Decimal(2) ** exponent for exponent in set(exponents)}
    pairs = zip(matrix.mantissa.tolist(), exponents, strict=True)
    values = [Decimal(mantissa) * power[exponent] for mantissa, exponent in pairs]
    return values, [Decimal(log).exp() for log in skip.tolist()]


def total(matrix: Entries, skip: Floats, order: Ints, run: Run) -> Wide:
    """Return what `tables.total` does, in 28 decimal digits with an unbounded exponent."""
    with decimal.localcontext(_CONTEXT):
        values, skips = _decimals(matrix, skip)
        (last,) = deque(_layers(matrix, (values, skips), order, run), maxlen=1)
        result = Decimal(last.get(0, 0)) * math.prod(compress(skips, np.diff(matrix.start) == 0))
        rough = int(result.adjusted() * math.log2(10))
        mantissa, rest = validate.split_ratio(*(result / Decimal(2) ** rough).as_integer_ratio())
    return Wide(mantissa, rough + rest, 2.0**-52)


def chances(matrix: Entries, skip: Floats, order: Ints, run: Run) -> tuple[Floats, float]:
    """Return what `tables.chances` does, by going back with the weight of all ways on."""
    with decimal.localcontext(_CONTEXT):
        values, skips = _decimals(matrix, skip)
        *layers, last = _layers(matrix, (values, skips), order, run)
        weight, onward = [Decimal(0)] * (len(values) + 1), {0: 1 / last[0]}
        for i, entry_at, closing in reversed(list(_rows(matrix, order))):
            run.check()
            layer, earlier = layers.pop(), defaultdict[int, Decimal](Decimal)
            for key, ways in onward.items():
                subset = key | closing
                for bit in (0, *(bit for bit in entry_at if subset & bit)):
                    if subset ^ bit in layer:
                        e = entry_at.get(bit, -1)
                        way = ways * (values[e] if bit else skips[i])
                        earlier[subset ^ bit] += way
                        weight[e] += way * layer[subset ^ bit]
            onward = earlier
    return np.array(weight[:-1], float), 2.0**-52


def draw(matrix: Entries, skip: Floats, order: Ints, size: int, run: Run) -> Ints:
    """Return `size` matchings in proportion to their weight, as the row of each column."""
    owner, groups = np.empty((size, matrix.shape[1]), np.int64), {0: np.arange(size)}
    with decimal.localcontext(_CONTEXT):
        values, skips = _decimals(matrix, skip)
        *layers, _ = _layers(matrix, (values, skips), order, run)
        for i, entry_at, closing in reversed(list(_rows(matrix, order))):
            layer, earlier = layers.pop(), defaultdict(list)
            for key, members in groups.items():
                run.check()
                subset = key | closing
                terms = [(bit, values[e]) for bit, e in entry_at.items() if subset & bit]
                terms.append((0, skips[i]))
                weights = {b: x * layer[subset ^ b] for b, x in terms if subset ^ b in layer}
                whole = sum(weights.values())
                ends = np.cumsum([float(weight / whole) for weight in weights.values()])
                picks = ends.searchsorted(run.rng.random(len(members)) * ends[-1], "right")
                for pick, bit in enumerate(weights):
                    if len(these := members[picks == pick]):
                        earlier[subset ^ bit].append(these)
                        if bit:
                            owner[these, matrix.column[entry_at[bit]]] = i
            groups = {key: np.concatenate(parts) for key, parts in earlier.items()}
    return owner
