"""The probability that row i gets column j, for all entries in one call."""

from concurrent.futures import Executor
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ._engine.base import Floats, OutOfTimeError, Problem, Run, Seed, pose, validate, warn
from ._engine.base.stacks import Stack, pose_stack
from ._engine.planning import named
from ._engine.planning.chances_question import ChancesQuestion, FilterChancesQuestion, Tally, joined
from ._engine.planning.road import HOPELESS, solve
from ._engine.small import single, stacked
from .result import Marginals

__all__ = ["from_logs", "marginals"]

_UNCERTIFIED = ("mcmc", "smc")


class _Request(NamedTuple):
    epsilon: float
    delta: float
    method: named.Method


def from_logs(L: Any) -> Any:
    """Return the matrix exp(L), for any call of the package, without overflow or underflow.

    A logarithm of -inf is a zero, and a DataFrame keeps its labels. One logarithm, or one for each
    row, can be passed as `unmatched` in the same way.

    Examples
    --------
    >>> import deepar_lab as dl
    >>> round(dl.log_permanent(from_logs([[0, -800], [0, -900]])), 9)
    -800.0
    """
    return validate.logs(L)


def marginals(
    A: Any,
    epsilon: float = 0.01,
    delta: float = 0.05,
    *,
    method: str = "auto",
    unmatched: Any = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    progress: bool | None = None,
) -> Marginals:
    """Return the probability that row i gets column j, for all i and j.

    A matching is as likely as the product of its entries. The result is also the gradient of
    ln per A in the logarithms of the entries. It is exact if `permanent` would take up to half a
    minute of one core, or if that is cheaper than sampling. Otherwise all entries at once are
    within `epsilon`, additively, with probability at least 1 - `delta`. The other options are those
    of `estimate`.

    An array of shape (..., m, n) is a stack of matrices, as for `permanent`. The values then have
    that shape too, and the guarantee holds for all matrices at once.

    With ``method="mcmc"``, the probabilities come from the loop chain, at any size. They are not
    certified: 16 chains run from different starts until their measured error is within `epsilon`,
    and a warning says if they disagree. They can all be wrong together, if every start misses the
    same family of matchings. The default method turns to the chain if a certificate would take
    longer than `time_limit`, or than a month of one core. With ``method="smc"``, they come from the
    particle filter, also uncertified. That may succeed where the chains disagree.

    Raises
    ------
    ValueError
        If the permanent is zero. The message names rows that can't all be matched.

    Examples
    --------
    >>> marginals([[6], [3]], unmatched=1).values
    array([[0.6],
           [0.3]])
    """
    with Run(workers, executor, time_limit, memory_limit, progress, rng) as run:
        epsilon, delta = validate.accuracy(epsilon, delta)
        chosen = named.method(method, None, None, "auto", *_UNCERTIFIED)
        chosen = chosen._replace(takes_blocks=method != "mcmc")  # the chain takes all at once
        request = _Request(epsilon, delta, chosen)
        stack = pose_stack(A, unmatched)
        if stack is None:
            tally = _of_one(request, run, A, unmatched)
        else:
            tally = _of_all(request, run, stack)

    causes = _causes_of_shortfall(tally, epsilon, method, time_limit, run)
    if causes:
        warn(
            f"{', and '.join(causes)}: the probabilities are not certified, "
            f"and may be off by {tally.error:.2g}{run.memory_advice}"
        )
    return Marginals(
        values=tally.values,
        exact=tally.exact,
        certified=tally.proved and method not in _UNCERTIFIED,
        error=tally.error,
        seconds=run.seconds,
    )


def _of_one(request: _Request, run: Run, A: Any, unmatched: Any) -> Tally:
    """Return the tally of one matrix, with its values in a matrix of the user's kind."""
    if request.method.name == "auto":
        chances = single.chances(A, unmatched)
        if chances is not None:
            return Tally(chances.values, chances.error, exact=True, proved=True)
    problem = pose(A, unmatched)
    ask = FilterChancesQuestion if request.method.name == "smc" else ChancesQuestion
    tally = solve(problem, ask(request.epsilon, request.delta), request.method, run)
    return tally._replace(values=_shaped_like(A, problem, tally.values))


def _of_all(request: _Request, run: Run, stack: Stack) -> Tally:
    """Answer for small matrices together. The others share delta and the time that is left."""
    count, rows, columns = stack.shape
    values = np.full(stack.shape, 1 / max(rows, columns, 1))  # a guess, in case time runs out
    is_left = np.ones(count, bool)
    tallies = []
    with suppress(OutOfTimeError):
        if request.method.name == "auto":
            for numbers, chances in stacked.chances(stack, run):
                values[numbers] = chances.values
                is_left[numbers] = False
                tallies.append(Tally(values, chances.error, exact=True, proved=True))

    left = np.flatnonzero(is_left)
    stack.check_entries(left)
    call = partial(_of_one, request._replace(delta=request.delta / max(1, len(left))), run)
    for done, number in enumerate(left.tolist()):
        tally = Tally(values[number], error=1.0, exact=False, proved=False)
        with run.until(run.time_left / (len(left) - done)):
            tally = stack.answer(number, call)
        values[number] = tally.values
        tallies.append(tally._replace(values=values))
        if not run.time_left and number != left[-1]:  # the rest keep the guess
            tallies.append(Tally(values, error=1.0, exact=False, proved=False))
            break
    return joined(values.reshape(*stack.leading_shape, rows, columns), tallies)


def _causes_of_shortfall(
    tally: Tally, epsilon: float, method: str, time_limit: float | None, run: Run
) -> list[str]:
    """Say why the call has not reached what it was asked for, if it has not."""
    too_short = f"the time limit of {time_limit or 0:g} s was too short"
    causes = []
    if method in _UNCERTIFIED:
        if time_limit is not None and run.seconds >= time_limit and tally.error > epsilon:
            causes.append(too_short)
    elif not tally.proved:
        causes.append(HOPELESS if run.has_no_time_limit else too_short)
    if tally.chains_disagree:
        causes.append('the chains disagree (method="smc" may do better)')
    if not causes and method in _UNCERTIFIED and tally.error > epsilon:
        causes.append("the filter degenerated" if method == "smc" else "the chain could not run")
    return causes


def _shaped_like(A: Any, problem: Problem, chance: Floats) -> Any:
    """Put the chances of the upright matrix's entries into a matrix of the user's kind."""
    upright = problem.matrix.upright()
    row = upright.row
    column = upright.column
    if upright is not problem.matrix:
        row, column = column, row
    rows, columns = problem.shape
    is_the_users = (row < rows) & (column < columns)  # the others stand for staying unmatched
    places = (row[is_the_users], column[is_the_users])
    chance = np.minimum(chance[is_the_users], 1)

    if sparse.issparse(A):
        kind = sparse.csr_matrix if sparse.isspmatrix(A) else sparse.csr_array
        return kind((chance, places), problem.shape)
    values = np.zeros(problem.shape)
    values[places] = chance
    if problem.labels is None:
        return values
    import pandas as pd

    return pd.DataFrame(values, *problem.labels)
