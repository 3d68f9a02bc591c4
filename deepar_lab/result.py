"""The results of the main calls, and how they are shown."""

import html
import math
from dataclasses import dataclass, field, replace
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from typing import Any

import numpy as np
from scipy import sparse

_SHADED = '<td style="background:rgba(0,114,178,{:.2f})">{:.3f}</td>'
_SHOWN = 10  # rows and columns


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

    def _parts(self) -> dict[str, str]:
        how = f"{self.method}, depth {self.depth}, {self.trials:,} trials, {self.seconds:.2g} s"
        if self.exact:
            shown = _number(self.log_value, 10)
            return {"permanent": shown, "guarantee": "exact", "run": f"{self.seconds:.2g} s"}
        digits = max(4, 2 - math.floor(math.log10(self.epsilon)))
        low, high = (_number(end, digits) for end in self.log_interval)
        interval = f"in [{low}, {high}] with probability {1 - self.delta:.15g}"
        value = _number(self.log_value, digits)
        verdict = "NOT certified; proved is only that it lies"
        if self.certified:
            verdict = f"within a factor {1 + self.epsilon:.12g},"
        elif self.log_error == math.inf:
            filtered = self.method == "smc" and self.trials
            value += f", a guess: {'the filter degenerated' if filtered else 'too few trials'}"
        elif self.log_error > 0:
            value += f", with a measured standard error of {self.log_error:.2g} in its logarithm"
        return {"permanent": value, "guarantee": f"{verdict} {interval}", "run": how}

    def __repr__(self) -> str:
        return f"Estimate({'; '.join(self._parts().values())})"

    def _repr_html_(self) -> str:
        return _table(self._parts())


@dataclass(frozen=True, repr=False, eq=False)
class Marginals:
    """Matching probabilities, with what is known about their error. ``np.asarray`` works on it.

    Attributes
    ----------
    values : ndarray, DataFrame or sparse matrix
        ``values[i, j]`` is the probability that row i gets column j. It has the matrix's labels,
        and is sparse if the matrix is. What a row lacks of 1 is its chance to stay unmatched.
    exact : bool
        No sampling was needed.
    certified : bool
        All entries at once are within epsilon, by a proof, in the sense of `Estimate.certified`.
    error : float
        A bound on the largest error of any entry. It is certain if `exact`, and holds with
        probability at least 1 - delta if `certified`. For the particle filter it is measured to
        the same level, not proved, and it is 1 if the filter degenerated.
    seconds : float
        The time that the call took, without compiling its kernels.
    """

    values: Any
    exact: bool
    certified: bool
    error: float
    seconds: float

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Any:
        dense = self.values.toarray() if sparse.issparse(self.values) else self.values
        return np.array(dense, dtype) if copy else np.asarray(dense, dtype)

    def _parts(self) -> dict[str, str]:
        verdict = "certified, all within" if self.certified else "NOT certified, errors up to about"
        return {
            "probabilities": "{:,} x {:,}".format(*self.values.shape),
            "guarantee": "exact" if self.exact else f"{verdict} {self.error:.2g}",
            "run": f"{self.seconds:.2g} s",
        }

    def __repr__(self) -> str:
        return f"Marginals({'; '.join(self._parts().values())})"

    def _repr_html_(self) -> str:
        corner = getattr(self.values, "iloc", self.values)[:_SHOWN, :_SHOWN]
        rows, columns = getattr(corner, "axes", map(range, corner.shape))
        lines = ["<th></th>" + "".join(f"<th>{html.escape(str(name))}</th>" for name in columns)]
        for name, row in zip(rows, np.asarray(replace(self, values=corner)), strict=True):
            shaded = map(_SHADED.format, row / 2, row)
            lines.append(f"<th>{html.escape(str(name))}</th>{''.join(shaded)}")
        shown = "" if corner.shape == self.values.shape else "; the first are shown"
        parts = self._parts() | {"probabilities": self._parts()["probabilities"] + shown}
        return f'{_table(parts)}<table class="dataframe"><tr>{"</tr><tr>".join(lines)}</tr></table>'


def _table(parts: dict[str, str]) -> str:
    line = '<tr><th style="text-align:left">{}</th><td style="text-align:left">{}</td></tr>'
    rows = (line.format(name, html.escape(text)) for name, text in parts.items())
    return f'<table class="dataframe">{"".join(rows)}</table>'


def _number(log_value: float, digits: int) -> str:
    """Write exp(log_value) in decimal, at any magnitude."""
    if not 700 < abs(log_value) < math.inf:
        return f"{math.exp(log_value):.{digits}g}"
    most = 13 - len(str(int(abs(log_value) / math.log(10))))  # the logarithm holds no more digits
    context = Context(max(1, min(digits, most)), Emin=MIN_EMIN, Emax=MAX_EMAX)
    return f"{context.normalize(context.exp(Decimal(str(log_value)))):e}"
