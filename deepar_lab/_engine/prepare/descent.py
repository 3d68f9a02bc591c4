"""A short L-BFGS for the column scales and the row factors.

SciPy's wakes the BLAS threads, which then spin and take a core from the trials that follow. Held to
one thread, it still takes 1.4 to 3 times as long on our objectives, which are small.
"""

from collections.abc import Callable

import numpy as np

from ..base import Floats, Run, dot, kernel

_Objective = Callable[[Floats], tuple[float, Floats]]  # its value and its slope
_HISTORY = 6


def minimise(objective: _Objective, x: Floats, steps: int, run: Run) -> Floats:
    """Descend for at most `steps` steps, or until they gain next to nothing."""
    (value, slope), history, count = objective(x), np.zeros((_HISTORY, 2, len(x))), 0
    for _ in range(steps if dot(slope, slope) >= 0.02 else 0):
        step = -slope
        _apply_inverse_curvature(history, count, step)
        step *= 5 / max(5, float(np.abs(step).max()))
        for _halving in range(12):
            run.check()
            new_value, new_slope = objective(x + step)
            if new_value < value + 1e-4 * min(0, dot(slope, step)):
                break
            step /= 2
        else:
            break
        if dot(step, change := new_slope - slope) > 1e-12:
            history[count % _HISTORY], count = (step, change), count + 1
        x, gained, value, slope = x + step, value - new_value, new_value, new_slope
        if gained < 0.06 / steps**1.5:
            break
    return x


@kernel
def _apply_inverse_curvature(history: Floats, count: int, x: Floats) -> None:
    """The two-loop recursion, over the latest of `count` steps and the slope's changes on them."""
    shares, size = np.zeros(_HISTORY), 1.0
    for k in range(count - 1, max(count - _HISTORY, 0) - 1, -1):
        step, change = history[k % _HISTORY, 0], history[k % _HISTORY, 1]
        shares[k % _HISTORY] = dot(step, x) / dot(step, change)
        x -= shares[k % _HISTORY] * change
        if k == count - 1:
            size = dot(step, change) / dot(change, change)
    x *= size
    for k in range(max(count - _HISTORY, 0), count):
        step, change = history[k % _HISTORY, 0], history[k % _HISTORY, 1]
        x += (shares[k % _HISTORY] - dot(change, x) / dot(step, change)) * step
