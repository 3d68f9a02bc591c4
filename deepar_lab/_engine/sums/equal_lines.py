"""A short path for a user's array whose rows, or whose columns, are all equal.

Listing the entries of such an array would take a hundred times as long as summing it. A matching
uses some k entries of the line, so the permanent is the line's elementary symmetric polynomial of
degree k, times the number of ways to give those k entries a line each.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..base import Entries, Run, Wide, validate
from ..base.wide import Wides
from .counts import CountTable
from .route import TOLERANCE


def total(A: Any) -> Wide | None:
    """Return the permanent, or None if `A` is not such an array."""
    array = A.values if isinstance(A, validate.Logs) else A
    if type(array) is not np.ndarray or array.ndim != 2 or array.dtype.kind not in "biuf":
        return None
    if not array.size or max(array.shape) > validate.MAX_DIMENSION:
        return None
    for first in array[:1], array[:, :1]:
        if first.flat[-1] == array[-1, -1] and (first == array).all():
            line = validate.entries(first if array is A else replace(A, values=first))
            value = _of_copies(line, copies=array.size // first.size, matched=min(array.shape))
            return value if value.error <= TOLERANCE else None
    return None


def _of_copies(line: Entries, copies: int, matched: int) -> Wide:
    """Each positive entry is used at its own weight, or left out at the weight 1."""
    entries = len(line.mantissa)
    weights = Wides(np.ones((entries, 2)), np.zeros((entries, 2), np.int64))
    weights.mantissa[:, 0] = line.mantissa
    weights.exponent[:, 0] = line.exponent
    ends = [Wides.ones(matched + 1).only(matched), Wides.ones(max(0, entries - matched) + 1)]
    with Run() as run:
        polynomial = CountTable(weights, ends, run).total()
    return polynomial.times(Wide(*validate.split_ratio(math.perm(copies, matched), 1)))
