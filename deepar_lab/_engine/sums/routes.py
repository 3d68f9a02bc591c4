"""Find the exact routes through a matrix. A new route needs only its line in `_OFFERS`."""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import TypeVar

from ..base import Entries, Run, costs
from ..table.layers import profile
from ..table.row_order import row_order
from . import glynn_route, row_routes, type_route
from .route import TOLERANCE, Request, Route, Use, limited_search

# Those that need no search come first, since their forecasts limit the searches of the others.
_OFFERS = (glynn_route.offer, type_route.offer, row_routes.offer)

_SMALL_SIZE = 19  # up to this, Glynn's formula is done before the zeros could be analysed
_NARROW_ROW = 12  # entries of an average row; with more, no table is that cheap

_Answer = TypeVar("_Answer")


def find(request: Request, run: Run) -> list[Route]:
    """List the routes that serve a request, cheapest first, whether they fit the memory or not."""
    routes: list[Route] = []
    for offer in _OFFERS:
        seconds = limited_search(request.search_seconds, routes, run)
        routes += offer(request._replace(search_seconds=seconds), run)
    return sorted(routes, key=attrgetter("seconds"))


def fitting(routes: Iterable[Route], run: Run) -> list[Route]:
    """Keep the routes that fit the memory, cheapest first."""
    small_enough = (route for route in routes if route.memory <= run.memory)
    return sorted(small_enough, key=attrgetter("seconds"))


def first_answer(
    routes: Iterable[Route], follow: Callable[[Route], _Answer | None]
) -> _Answer | None:
    """Follow the routes in turn, until one gives an answer."""
    for route in routes:
        answer = follow(route)
        if answer is not None:
            return answer
    return None


def for_small_square(matrix: Entries) -> list[Route]:
    """List Glynn's formula if the matrix is a small square. It need not have a matching."""
    rows, columns = matrix.shape
    if 0 < rows == columns <= _SMALL_SIZE:
        return [glynn_route.GlynnRoute.through(matrix, supported=False)]
    return []


def for_narrow_matrix(matrix: Entries, use: Use, run: Run) -> list[Route]:
    """List the table in one greedy order, if it costs less than splitting the matrix would."""
    entries = len(matrix.row)
    if not 0 < entries <= _NARROW_ROW * matrix.shape[0]:
        return []
    order = row_order(matrix, 0, run)
    route = row_routes.TableRoute.in_order(
        matrix, order, profile(matrix, order), matrix.log_skips, use
    )
    is_cheap = route.seconds <= costs.splitting(entries)
    return [route] if is_cheap and route.memory <= run.memory else []


def tolerances(blocks: list[Entries]) -> list[float]:
    """Share out `TOLERANCE`: half equally, and half by size, which a table's error grows with."""
    all_entries = sum(len(block.row) for block in blocks)
    shares = [(1 / len(blocks) + len(block.row) / all_entries) / 2 for block in blocks]
    return [TOLERANCE * share for share in shares]
