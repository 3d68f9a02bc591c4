"""The results of the main calls, and how they are shown.

Stored pickles name `Estimate` and `Marginals` by this module and hold their fields by name. So both
stay defined here, no field is renamed, and a new field needs a default.
"""

import html
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from typing import Any

import numpy as np
from scipy import sparse

_SHOWN = 10  # rows and columns of probabilities in a notebook
_SHADE = "0,114,178"  # red, green and blue
_MAX_OPACITY = 0.5  # at a probability of 1, so that the number stays readable

_EXACT_DIGITS = 10  # to match a relative error below 1e-9
_MIN_DIGITS = 4  # of an estimate, however loose its epsilon
_MAX_FLOAT_LOG = 700  # exp(±700) is still a normal float
_LOG_DIGITS = 13  # those of a logarithm that are trusted, out of a float's 16


@dataclass(frozen=True, repr=False)
class Estimate:
    """A permanent, with what is known about its error.

    Attributes
    ----------
    log_value : float
        The natural logarithm of the estimate; -inf for a zero permanent.
    log_interval : (float, float)
        By a proof, it holds the logarithm of the permanent with probability at least 1 - delta.
        That is so for every method, also for a run that was cut short.
    certified : bool
        The stopping rule was met. By a proof, the probability that a call is certified and yet
        misses by more than a factor 1 + epsilon is at most delta. That is a share of all calls,
        not of the certified ones: under a `time_limit` that binds, the runs that finish are the
        lucky ones, and far more than delta of them may miss. So retrying until a run is certified
        voids the guarantee.
    exact : bool
        No sampling was needed, and the relative error is below 1e-9.
    trials : int
        The trials behind the estimate. For ``"smc"``, the particles. Pilots are not among them.
    method : str
        The method that ran. ``method="auto"`` reports ``"exact"``, ``"importance"`` or ``"smc"``.
    depth : int
        The number of columns that were summed exactly.
    seconds : float
        The time that the call took, without compiling its kernels.
    epsilon : float
        The accuracy that was asked for.
    delta : float
        The chance of missing it that was allowed.
    log_error : float
        The standard error of `log_value`, which is measured and not proved. It is 0 if exact, inf
        if the run can't tell (as when a filter degenerates), and nan in a pickle that lacks it.

    Examples
    --------
    >>> import deepar_lab as dl
    >>> result = dl.estimate([[1, 2], [3, 4]])
    >>> result.exact, round(result.value)
    (True, 10)
    """

    log_value: float
    log_interval: tuple[float, float]
    certified: bool
    exact: bool
    trials: int
    method: str
    depth: int
    seconds: float
    epsilon: float
    delta: float
    log_error: float = field(default=math.nan, compare=False)

    @property
    def value(self) -> float:
        """The estimate as a float. Outside the float range it is inf or 0.0; use `log_value`."""
        try:
            return math.exp(self.log_value)
        except OverflowError:
            return math.inf

    def __repr__(self) -> str:
        return _one_line("Estimate", self._summary())

    def _repr_html_(self) -> str:
        return _summary_table(self._summary())

    def _summary(self) -> dict[str, str]:
        """Return the lines of the display, by their headings."""
        time = f"{self.seconds:.2g} s"
        if self.exact:
            permanent = _decimal(self.log_value, _EXACT_DIGITS)
            return {"permanent": permanent, "guarantee": "exact", "run": time}
        # Enough to show the digit that epsilon leaves in doubt, and one more.
        digits = max(_MIN_DIGITS, 2 - math.floor(math.log10(self.epsilon)))
        return {
            "permanent": _decimal(self.log_value, digits) + self._caveat(),
            "guarantee": self._guarantee(digits),
            "run": f"{self.method}, depth {self.depth}, {self.trials:,} trials, {time}",
        }

    def _caveat(self) -> str:
        """Return the words that follow the value, to say how far an uncertified one is trusted."""
        if self.certified:
            return ""
        if self.log_error == math.inf:
            if self.method == "smc" and self.trials > 0:
                return ", a guess: the filter degenerated"
            return ", a guess: too few trials"
        if self.log_error > 0:
            return f", with a measured standard error of {self.log_error:.2g} in its logarithm"
        return ""

    def _guarantee(self, digits: int) -> str:
        """Say what is proved, with so many `digits` for the ends of the interval."""
        log_low, log_high = self.log_interval
        interval = f"[{_decimal(log_low, digits)}, {_decimal(log_high, digits)}]"
        claim = f"in {interval} with probability {1 - self.delta:.15g}"
        if self.certified:
            return f"within a factor {1 + self.epsilon:.12g}, {claim}"
        return f"NOT certified; the permanent is {claim}"


@dataclass(frozen=True, repr=False, eq=False)
class Marginals:
    """Matching probabilities, with what is known about their error. ``np.asarray`` works on it.

    Attributes
    ----------
    values : ndarray, DataFrame or sparse matrix
        ``values[i, j]`` is the probability that row i gets column j. It has the matrix's labels,
        and is sparse if the matrix is. What a row lacks of 1 is its chance to stay unmatched.
        For a stack, the index of the matrix comes before i and j.
    exact : bool
        No sampling was needed.
    certified : bool
        All entries at once are within epsilon, by a proof, in the sense of `Estimate.certified`.
    error : float
        A bound on the largest error of any entry. It is certain if `exact`, and holds with
        probability at least 1 - delta if `certified`. For the loop chain and the particle
        filter it is measured to the same level, and not proved. If the chains disagree, it is
        about how far any of them lies from their mean. If the filter degenerated, it is 1.
    seconds : float
        The time that the call took, without compiling its kernels.
    """

    values: Any
    exact: bool
    certified: bool
    error: float
    seconds: float

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        if copy:
            return np.array(_dense(self.values), dtype)
        return np.asarray(_dense(self.values), dtype)

    def __repr__(self) -> str:
        return _one_line("Marginals", self._summary())

    def _repr_html_(self) -> str:
        summary = self._summary()
        if self.values.ndim > 2:
            return _summary_table(summary)
        if max(self.values.shape) > _SHOWN:
            summary["probabilities"] += "; the first are shown"
        return _summary_table(summary) + _corner_table(self.values)

    def _summary(self) -> dict[str, str]:
        """Return the lines of the display, by their headings."""
        if self.exact:
            guarantee = "exact"
        elif self.certified:
            guarantee = f"certified, all within {self.error:.2g}"
        else:
            guarantee = f"NOT certified, errors up to about {self.error:.2g}"
        return {
            "probabilities": " x ".join(f"{length:,}" for length in self.values.shape),
            "guarantee": guarantee,
            "run": f"{self.seconds:.2g} s",
        }


def _dense(values: Any) -> Any:
    return values.toarray() if sparse.issparse(values) else values


def _decimal(log_value: float, digits: int) -> str:
    """Write exp(`log_value`) with at most so many significant `digits`, at any magnitude."""
    if abs(log_value) <= _MAX_FLOAT_LOG or not math.isfinite(log_value):
        return f"{math.exp(log_value):.{digits}g}"
    # The digits of the logarithm that go into the power of ten are lost to the mantissa.
    power = int(abs(log_value) / math.log(10))
    trusted_digits = _LOG_DIGITS - len(str(power))
    precision = max(1, min(digits, trusted_digits))
    # A new context, and a Decimal made from text, keep the caller's decimal settings out of it.
    context = Context(precision, Emin=MIN_EMIN, Emax=MAX_EMAX)
    value = context.exp(Decimal(str(log_value)))
    return f"{context.normalize(value):e}"


def _one_line(kind: str, summary: dict[str, str]) -> str:
    return f"{kind}({'; '.join(summary.values())})"


def _summary_table(summary: dict[str, str]) -> str:
    """Return an HTML table with a heading and its text on each line."""
    left = 'style="text-align:left"'
    return _table(
        f"<th {left}>{heading}</th><td {left}>{html.escape(text)}</td>"
        for heading, text in summary.items()
    )


def _corner_table(values: Any) -> str:
    """Return an HTML table of the first probabilities, under their labels or their numbers."""
    if hasattr(values, "iloc"):  # a DataFrame
        corner = values.iloc[:_SHOWN, :_SHOWN]
        row_names, column_names = corner.axes
    else:
        corner = _dense(values[:_SHOWN, :_SHOWN])
        row_names, column_names = map(range, corner.shape)
    lines = [_heading_cell("") + "".join(map(_heading_cell, column_names))]
    for name, chances in zip(row_names, np.asarray(corner), strict=True):
        lines.append(_heading_cell(name) + "".join(map(_shaded_cell, chances)))
    return _table(lines)


def _heading_cell(name: object) -> str:
    return f"<th>{html.escape(str(name))}</th>"


def _shaded_cell(chance: float) -> str:
    opacity = chance * _MAX_OPACITY
    return f'<td style="background:rgba({_SHADE},{opacity:.2f})">{chance:.3f}</td>'


def _table(lines: Iterable[str]) -> str:
    """Return an HTML table, from the cells of each line."""
    body = "".join(f"<tr>{cells}</tr>" for cells in lines)
    return f'<table class="dataframe">{body}</table>'
