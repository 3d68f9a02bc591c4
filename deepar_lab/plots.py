"""The book's plotting style and its reusable plots.

Each plot draws on the matplotlib axes `ax`, or by default on a new figure, and returns the axes.
This module needs matplotlib, which ``import deepar_lab`` does not load.
"""

import math
from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import ArrayLike

import deepar_lab as dl
from deepar_lab._engine.base import validate

__all__ = ["COLORS", "bounds", "convergence", "marginals", "matrix", "use_style"]

#: One colour for each method, from the colour-blind-safe palettes of Okabe and Ito and of Tol.
COLORS: dict[str, str] = {
    "huber-law": "#0072B2",
    "adapart": "#D55E00",
    "schrijver-soules": "#E69F00",
    "minc-bregman": "#56B4E9",
    "extended-huber": "#009E73",
    "tailored": "#332288",
    "importance": "#CC79A7",
    "smc": "#117733",
    "auto": "#882255",
    "exact": "#000000",
    "peer": "#555555",
    "dagum": "#999933",
    "gbas": "#6699CC",
    "sequential": "#AA4499",
    "accepted": "#004488",
    "rejected": "#BB5566",
    "neutral": "#888888",
}

# Label and marker. The markers keep the curves apart where colour does not, as in print.
_BOUNDS = {
    "minc-bregman": ("Minc–Brégman", "v"),
    "schrijver-soules": ("Schrijver–Soules", "s"),
    "huber-law": ("Huber–Law", "o"),
    "extended-huber": ("extended Huber", "^"),
    "tailored": ("tailored", "D"),
}

# The light end is well short of white, so that a tiny entry never passes for a zero.
_SHADES = LinearSegmentedColormap.from_list("entries", ["#C6DBEF", "#4292C6", "#08306B"])


def use_style() -> None:
    """Give later matplotlib figures the book's look, on an opaque white that suits a dark page too.

    Examples
    --------
    >>> import matplotlib.pyplot as plt
    >>> with plt.rc_context():
    ...     use_style()
    ...     plt.rcParams["savefig.facecolor"]
    'white'
    """
    cycle = ["huber-law", "adapart", "extended-huber", "importance", "schrijver-soules", "peer"]
    plt.rc("figure", figsize=(6.4, 3.6), dpi=130, facecolor="white")
    plt.rc("figure.constrained_layout", use=True)
    plt.rc("savefig", facecolor="white", transparent=False)
    plt.rc("font", size=10)
    plt.rc("axes", facecolor="white", titlesize=10, grid=True, axisbelow=True)
    plt.rc("axes", prop_cycle=f"cycler(color={[COLORS[name] for name in cycle]})")
    plt.rc("axes.spines", top=False, right=False)
    plt.rc("grid", color="#EAEAEA")
    plt.rc("lines", linewidth=1.6, markersize=4.5)
    plt.rc("legend", frameon=False, fontsize=9)


def matrix(A: Any, ax: Axes | None = None, *, colorbar: bool = True) -> Axes:
    """Draw a nonnegative matrix: zeros are white, and larger entries are darker.

    `A` is anything that `deepar_lab.permanent` takes, if it is not empty and floats can hold it.
    Rows and columns count from 0. `colorbar` adds a scale when the positive entries differ. The
    shades are linear, unless there is a scale and the entries span more than a factor of 1000.

    Examples
    --------
    >>> matrix([[1, 1, 0], [0, 1, 1], [1, 1, 1]]).get_xlabel()
    'column'
    """
    shown = np.ma.masked_equal(validate.dense(A), 0)
    if not shown.size:
        raise ValueError(f"A must be a nonempty 2-D array, not shape {shown.shape}")
    positive = shown.compressed()
    low, high = (positive.min(), positive.max()) if positive.size else (1.0, 1.0)
    logarithmic = colorbar and low < high / 1000
    vmin, vmax = (math.log10(low), math.log10(high)) if logarithmic else (0, high)
    shown = np.ma.log10(shown) if logarithmic else shown

    ax = ax or plt.subplots(figsize=(4.2, 3.6))[1]
    shades = _SHADES.with_extremes(bad="white")
    image = ax.imshow(shown, cmap=shades, vmin=vmin, vmax=vmax, interpolation="nearest")
    if colorbar and low < high:
        scale = ax.figure.colorbar(image, ax=ax, shrink=0.8, label="entry")
        if logarithmic:
            scale.locator = _ExponentLocator()
            scale.formatter = FuncFormatter(_power_of_ten)
    ax.set(xlabel="column", ylabel="row")
    ax.grid(False)
    ax.spines[:].set_visible(True)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    return ax


def marginals(result: dl.Marginals, ax: Axes | None = None) -> Axes:
    """Draw matching probabilities on a scale from 0 to 1, with their labels if there are up to 40.

    Examples
    --------
    >>> marginals(dl.marginals([[2, 1], [1, 2]])).images[0].get_clim()
    (0.0, 1.0)
    """
    ax = matrix(np.asarray(result), ax, colorbar=False)
    ax.images[-1].set_clim(0, 1)
    ax.figure.colorbar(ax.images[-1], ax=ax, shrink=0.8, label="probability")
    labels = validate.labels(result.values) or ()
    for axis, names, turn in zip((ax.yaxis, ax.xaxis), labels, (0, 90), strict=False):
        if len(names) <= 40:
            axis.set_ticks(range(len(names)), [*map(str, names)], rotation=turn, parse_math=False)
    return ax


def bounds(
    A: Any,
    names: str | Iterable[str] = ("huber-law", "schrijver-soules"),
    depths: Iterable[int] | None = None,
    *,
    log_permanent: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the deep upper bounds on the permanent of `A` against depth.

    `A` and the `names` of the bounds are as in `deepar_lab.log_upper_bound`. The `depths` run by
    default from 0 to the smaller of n and 16. Given `log_permanent`, the natural logarithm of per A
    or of an estimate, it shows U_d / per A, the expected number of trials for one accepted sample.

    The lines hold base-10 logarithms, labelled with the values themselves, so that bounds outside
    the range of a float are drawn too.

    Examples
    --------
    >>> A = [[1, 1, 0], [0, 1, 1], [1, 1, 1]]
    >>> ax = bounds(A, "huber-law", log_permanent=dl.log_permanent(A))
    >>> (10 ** ax.lines[0].get_ydata()).round(2).tolist()
    [1.44, 1.24, 1.0, 1.0]
    """
    if log_permanent is not None and not math.isfinite(log_permanent):
        raise ValueError(f"log_permanent must be finite to divide by it, not {log_permanent}")
    depths = list(range(min(*validate.entries(A).shape, 16) + 1) if depths is None else depths)
    names = [names] if isinstance(names, str) else names
    curves = {name: np.array([dl.log_upper_bound(A, name, d) for d in depths]) for name in names}
    if not depths or not curves:
        raise ValueError("names and depths must each have at least one item")

    ax = ax or plt.subplots()[1]
    for name, logs in curves.items():
        label, marker = _BOUNDS[name]
        heights = (logs - (log_permanent or 0.0)) / math.log(10)
        ax.plot(depths, heights, color=COLORS[name], marker=marker, label=label)
    ylabel = "$U_d$" if log_permanent is None else r"$U_d\,/\,\mathrm{per}\,A$"
    ax.set(xlabel="depth $d$", ylabel=ylabel)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_locator(_ExponentLocator())
    ax.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))
    ax.legend()
    return ax


def convergence(
    weights: ArrayLike,
    scale: float = 1.0,
    *,
    truth: float | None = None,
    epsilon: float | None = None,
    method: str = "huber-law",
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the running mean of trial weights against the number of trials.

    There is one nonnegative weight for each trial, in order: 0 or 1 for a rejection sampler. The
    mean is multiplied by `scale`; the upper bound U turns it into an estimate of the permanent. The
    curve has the colour ``COLORS[method]``, and `label` in the legend.

    `truth`, the value being estimated, is drawn as a dashed line, and `epsilon` shades the values
    within a factor ``1 + epsilon`` of it.

    Examples
    --------
    >>> convergence([1, 0, 0, 1], scale=6).lines[0].get_ydata().tolist()
    [6.0, 3.0, 2.0, 3.0]
    """
    values = np.asarray(weights)
    if values.dtype.kind not in "biufO":
        raise TypeError(f"weights must hold real numbers, not {values.dtype}")
    if values.ndim != 1 or not values.size:
        raise ValueError(f"weights must be a nonempty 1-D array, not shape {values.shape}")
    values = values.astype(np.float64)
    if not np.all(np.isfinite(values) & (values >= 0)):
        raise ValueError("weights must have finite, nonnegative entries")
    validate.choice("method", method, COLORS)
    for name, number in (("scale", scale), ("truth", truth), ("epsilon", epsilon)):
        if number is not None and not 0 < number < math.inf:
            raise ValueError(f"{name} must be positive and finite, not {number}")
    if epsilon is not None and truth is None:
        raise ValueError("epsilon shades a band around truth, so it needs truth")

    ax = ax or plt.subplots()[1]
    # The axis is logarithmic, so a geometric grid shows all that a million points would.
    trials = np.unique(np.geomspace(1, values.size, 2000).round().astype(np.int64))
    means = np.cumsum(values)[trials - 1] / trials
    ax.plot(trials, scale * means, color=COLORS[method], label=label)
    # Several runs on one ax share one reference line and one band.
    drawn = ax.get_legend_handles_labels()[1]
    if truth and "exact" not in drawn:
        ax.axhline(truth, color=COLORS["exact"], linestyle="--", linewidth=1, label="exact")
    if truth and epsilon and (band := f"within a factor {1 + epsilon:g}") not in drawn:
        low, high = truth / (1 + epsilon), truth * (1 + epsilon)
        ax.axhspan(low, high, color=COLORS["neutral"], alpha=0.25, linewidth=0, label=band)
    ax.set(xscale="log", xlabel="trials", ylabel="estimate")
    if ax.get_legend_handles_labels()[1]:
        ax.legend()
    return ax


class _ExponentLocator(MaxNLocator):
    """Put ticks at round values on an axis that holds base-10 logarithms."""

    def tick_values(self, vmin: float, vmax: float) -> list[float]:
        low, high = sorted((vmin, vmax))
        if high - low > 2.5:
            return list(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(low, high))
        base = math.floor(low)
        if high - low > 0.8:
            values = np.outer([1, 10, 100, 1000], [1, 2, 5]).ravel()
        else:
            linear = MaxNLocator(5, steps=[1, 2, 5, 10])
            values = np.array(linear.tick_values(10 ** (low - base), 10 ** (high - base)))
        return list(base + np.log10(values[values > 0]))


def _power_of_ten(exponent: float, _position: int | None) -> str:
    """Label a tick: as a plain number while that is short, else in scientific notation."""
    if -2 <= exponent < 4:
        return f"{10**exponent:.4g}"
    power = math.floor(exponent + 1e-9)
    mantissa = f"{10 ** (exponent - power):.4g}"
    return f"$10^{{{power}}}$" if mantissa == "1" else rf"${mantissa}\times10^{{{power}}}$"
