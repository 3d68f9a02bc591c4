"""What the pattern of zeros decides: matchings, total support and independent blocks."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csgraph, csr_array

from ..base import Entries, Flags, Ints, starts
from ..base.validate import Labels
from .matchings import largest_matching


class Block(NamedTuple):
    """An independent part of a matrix, and the rows, columns and entries that it came from."""

    matrix: Entries
    rows: Ints
    columns: Ints
    entries: Ints


def _graph(matrix: Entries, owner: Ints) -> Any:
    """Lead an edge from each row to the owners of its columns, whose places it could take."""
    edges = owner[matrix.column].astype(np.int32), matrix.start.astype(np.int32)
    return csr_array((np.ones(len(matrix.row)), *edges), shape=(matrix.shape[0],) * 2)


def _reached(matrix: Entries, owner: Ints) -> Ints:
    """Return the rows that an unmatched one reaches, which some largest matching leaves out."""
    unmatched = np.setdiff1d(np.arange(matrix.shape[0]), owner)
    distance = csgraph.dijkstra(_graph(matrix, owner), indices=unmatched, min_only=True)
    return np.flatnonzero(distance < np.inf)


def require_matching(matrix: Entries, labels: Labels = None) -> Ints:
    """Return a matching of all columns of ``matrix.upright()``, or name what prevents one."""
    if ((owner := largest_matching(matrix.upright())) >= 0).all():
        return owner
    # The rows on alternating paths from the unmatched ones have too few columns (Hall's theorem).
    wide, side = (matrix.transposed, 1) if matrix.spare > 0 else (matrix, 0)
    owner = largest_matching(wide)
    crowd = _reached(wide.subset(owner[wide.column] >= 0), owner)
    room = np.unique(wide.column[np.isin(wide.row, crowd)])
    cause = f"entries only in {_listed(room, 1 - side, labels)}" if len(room) else "no entries"
    raise ValueError(
        f"the permanent is zero: {_listed(crowd, side, labels)} can't all be matched, "
        f"because they have {cause}{'' if labels else ' (counting from 0)'}"
    )


def _listed(indices: Ints, side: int, labels: Labels) -> str:
    names = labels[side][indices[:30]] if labels else indices[:30]
    more = f" and {len(indices) - 30} more" if len(indices) > 30 else ""
    return f"{('rows', 'columns')[side]} {names.tolist()}{more}"


def _labels(matrix: Entries, owner: Ints) -> tuple[Ints, Flags]:
    """Label each row with its Dulmage-Mendelsohn block, and mark the entries inside blocks."""
    label = csgraph.connected_components(_graph(matrix, owner), True, "strong")[1]
    inside = label[matrix.row] == label[owner[matrix.column]]
    if matrix.spare:  # a row that may stay out can take any of its columns
        inside |= np.isin(matrix.row, _reached(matrix, owner))
        label = csgraph.connected_components(_graph(matrix.subset(inside), owner), False)[1]
    return label, inside


def supported(matrix: Entries) -> Entries:
    """Keep the entries that lie in a matching of all columns. Without one, that is none."""
    if not len(matrix.row) or ((owner := largest_matching(matrix)) < 0).any():
        return matrix.subset(slice(0))
    return matrix.subset(_labels(matrix, owner)[1])


def split(matrix: Entries, owner: Ints) -> list[Block]:
    """Cut a matrix into blocks whose permanents multiply; `owner` matches all its columns."""
    (rows, columns), entries = matrix.shape, len(matrix.row)
    whole = [Block(matrix, *map(np.arange, (rows, columns, entries)))] if columns else []
    if entries == rows * columns:
        return whole
    label, inside = _labels(matrix, owner)
    if (count := int(label.max()) + 1) == 1:
        return whole
    of_entry, blocks = np.where(inside, label[matrix.row], count), []
    groups = (_groups(labels, count) for labels in (label, label[owner], of_entry))
    for own_rows, own_columns, at in zip(*groups, strict=True):
        if len(own_columns):
            row = own_rows.searchsorted(matrix.row[at])
            column = own_columns.searchsorted(matrix.column[at])
            part = matrix.select(at, (len(own_rows), len(own_columns)), row, column)
            blocks.append(Block(part, own_rows, own_columns, at))
    return blocks


def _groups(label: Ints, count: int) -> list[Ints]:
    """Return the items that have each of the labels below `count`."""
    order = np.argsort(label, kind="stable")
    return [order[first:last] for first, last in pairwise(starts(label[order], count).tolist())]
