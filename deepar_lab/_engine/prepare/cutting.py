"""Take the tiny entries out of a matrix, and lose none of their weight.

Every row gets a small weight κ_i for staying unmatched, and every column j one more row, its
stand-in, with the single entry sum_i a_ij / κ_i over its light rows i. That matrix is sparse and
tall, and its permanent is a little larger. A trial on it ends by trading each stand-in for one of
those rows, which takes the excess away again. The chapter "Tighter bounds" has the proof.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base import Entries, Flags, Floats, Ints
from ..base.entries import log_sums, split_logs, stacked, starts

_MOST_KEPT = 0.5  # of the entries, with the stand-ins; a cut that keeps more does not pay


class Light(NamedTuple):
    """The entries that were cut. Column j's are ``start[j]:start[j + 1]``."""

    start: Ints
    row: Ints
    ends: Floats  # the running sum of a_ij / κ_i over the column, as a share of its total
    unmatched: Floats  # per row: its true weight for staying unmatched, over κ_i


NOTHING = Light(np.zeros(1, np.int64), np.zeros(0, np.int64), np.zeros(0), np.zeros(0))


def lightest(share: Floats, mass: float) -> Flags:
    """Mark the smallest shares, as many as add up to about `mass`."""
    bits = -np.frexp(np.maximum(share, 1e-100))[1].clip(max=0)
    below = np.cumsum(np.bincount(bits, share)[::-1])
    return np.asarray(bits >= np.count_nonzero(below > mass))


def cut(matrix: Entries, leak: float) -> tuple[Entries, float, Light] | None:
    """Return the sparse matrix, the log of the factor taken out of it, and the light entries.

    The log bound rises by about `leak`, if it is sharp. Returns None if too few entries are light.
    """
    rows, columns = matrix.shape
    log_row = np.logaddexp(log_sums(matrix.row, matrix.logs, rows), matrix.idle)
    logs = matrix.logs - log_row[matrix.row]
    # A light mass M and a weight κ add about rows * κ + M / κ to the log bound.
    light = lightest(np.exp(logs), leak**2 / 4 / rows)
    if len(light) - light.sum() + columns > _MOST_KEPT * len(light):
        return None
    log_kappa = np.logaddexp(matrix.idle - log_row, math.log(leak / 2 / rows))
    scaled = matrix.with_logs(logs - log_kappa[matrix.row])
    lost, kept = scaled.subset(light).transposed, scaled.subset(~light)
    used, owner = np.unique(lost.row, return_inverse=True)
    totals = log_sums(owner, lost.logs, len(used))
    # Each column's shares add up to 1, so the running sum passes a whole number between columns.
    ends = np.cumsum(np.exp(lost.logs - totals[owner])) - owner.astype(float)
    unmatched = np.exp(matrix.idle - log_row - log_kappa)
    stand_ins = Entries((columns, columns), used, used, *split_logs(totals))
    sparse = stacked((rows + columns, columns), [(kept, 0, 0), (stand_ins, rows, 0)])
    log_scale = float(log_row.sum() + log_kappa.sum())
    return sparse, log_scale, Light(starts(lost.row, columns), lost.column, ends, unmatched)
