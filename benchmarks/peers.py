"""Run other people's programs. Each reports its own time, which leaves out reading the input."""

import io
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .record import Row

_CUT_OFF = {"peer_seconds": "", "peer_log_value": "", "peer_status": "cut off"}
LIBRARIES = ("thewalrus", "qc-permanent", "exqalibur")
# Times the fastest of a library's formulas on one matrix, or in a loop over a stack. A first call
# compiles. The answer for a library that is not installed is null.
_EXACT = """
import json, sys, timeit, numpy as np
FORMULAS = {
    "thewalrus": ("from thewalrus import perm", "perm(A, 'bbfg')", "perm(A, 'ryser')"),
    "qc-permanent": ("from permanent import glynn, ryser", "glynn(A)", "ryser(A)"),
    "exqalibur": ("from exqalibur import permanent_fl", "permanent_fl(A, 'glynn')"),
}
for line in sys.stdin:
    path, library, calls, runs = json.loads(line)
    imports, *formulas = FORMULAS[library]
    try:
        exec(imports)
    except ImportError:
        print("null", flush=True)
        continue
    given, results = np.load(path), []
    for formula in formulas:
        A = np.ones((5, 5))
        eval(formula)
        A = given
        statement = formula if given.ndim == 2 else f"[{formula} for A in given]"
        timer = timeit.Timer("global value; value = " + statement, globals=globals())
        results.append((min(timer.repeat(runs, calls)) / calls, float(np.ravel(value)[0])))
    print(json.dumps(min(results)), flush=True)
"""
_TRACKER = """
import sys, time, numpy as np
L = np.loadtxt(sys.stdin)
if sys.argv[1] == "pyehm":
    from pyehm.core import EHM2
    gated = (L > 0).astype(np.int32)
    call = lambda: EHM2().run(gated, L)
else:
    from stonesoup.dataassociator.probability import JPDAwithLBP
    call = lambda: JPDAwithLBP._loopy_belief_propagation(L / L[:, :1], 1, 0.001)
times = []
while len(times) < 9 and sum(times) < 1:
    began = time.perf_counter()
    P = call()
    times.append(time.perf_counter() - began)
print(min(times))
np.savetxt(sys.stdout, P[:, 1:])
"""
# As `timing.median_run`. A run whose trials forecast over an hour is counted as cut off.
_RELEASE = """
import json, signal, sys, warnings, numpy as np, deepar_lab as dl
M = dl.matrices
for A in M.bernoulli(50, 0.12, 0, True), M.uniform(12, 0), M.grid(18, 18), M.staircase(30):
    dl.estimate(A)
warnings.filterwarnings("error", "the forecast for this run is (about|over)")
signal.signal(signal.SIGALRM, signal.default_int_handler)
for line in sys.stdin:
    path, limit = json.loads(line)
    A = np.load(path)
    signal.alarm(limit)
    try:
        runs = [dl.estimate(A, rng=0)]
        count = 5 if runs[0].seconds < 0.5 else 3 if runs[0].seconds < 3 else 1
        runs += [dl.estimate(A, rng=k) for k in range(1, count)]
        run = sorted(runs, key=lambda run: run.seconds)[count // 2]
        print(run.log_value, run.seconds, flush=True)
    except (KeyboardInterrupt, RuntimeWarning):
        print("cut", flush=True)
    signal.alarm(0)
"""


def _output(command: list[Any], header: str, A: NDArray[Any]) -> list[str]:
    rows = "\n".join(" ".join(map(repr, row)) for row in np.asarray(A, float).tolist())
    done = subprocess.run(
        list(map(str, command)), input=header + rows, capture_output=True, text=True, check=True
    )
    return done.stdout.split()


def _finished(words: list[str]) -> Row:
    numbers = {"peer_seconds": float(words[-1]), "peer_log_value": float(words[0])}
    return {**numbers, "peer_status": "measured"}


def deepar(program: Path, A: NDArray[Any], depth: int, limit: int) -> Row:
    """Run a program of the 2021 paper at (0.1, 0.05)."""
    words = _output([program], f"0.1 0.05 {depth} {limit}\n{len(A)}\n", A)
    return _CUT_OFF if "timed" in words else _finished(words)


def adapart(program: Path, A: NDArray[Any], accepted: int, limit: int, seed: int) -> Row:
    """Run any executable that estimates a permanent by AdaPart.

    It reads a line with the number of accepted trials to wait for, a limit in seconds and a seed;
    a line with n; and the n rows, with spaces between the entries. It prints the natural logarithm
    of its estimate and the seconds that it took, or ``timed out`` if it reached the limit.
    """
    words = _output([program], f"{accepted} {limit} {seed}\n{len(A)}\n", A)
    return _CUT_OFF if "timed" in words else _finished(words)


def deepnis(program: Path, A: NDArray[Any], epsilon: float, limit: int) -> Row:
    """Run DeepNIS with delta 0.05."""
    words = _output([program, epsilon, 0.05], f"{len(A)} {limit}\n", A)
    return _CUT_OFF if float(words[-1]) >= limit else _finished(words)


def tracker(python: Path, library: str, L: NDArray[Any], limit: int) -> tuple[float, Any] | None:
    """Return a library's time and probabilities, given the weights with that of a miss in front."""
    np.savetxt(text := io.StringIO(), L)
    command = [str(python), "-c", _TRACKER, library]
    try:
        output = subprocess.check_output(command, input=text.getvalue(), text=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return None
    seconds, _, rows = output.partition("\n")
    return float(seconds), np.loadtxt(io.StringIO(rows))


class _Warm:
    """A Python process that answers one line for each matrix, and so stays warm."""

    def __init__(self, python: Path, script: str) -> None:
        pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        # -P keeps this checkout off the path.
        self._process = subprocess.Popen([str(python), "-P", "-c", script], **pipes)

    def _ask(self, A: NDArray[Any], *options: Any) -> str:
        assert self._process.stdin
        assert self._process.stdout
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder, "A.npy"), A)
            print(json.dumps([str(path), *options]), file=self._process.stdin, flush=True)
            return str(self._process.stdout.readline())


class Libraries(_Warm):
    """The libraries for the exact permanent."""

    def __init__(self, python: Path) -> None:
        super().__init__(python, _EXACT)

    def run(self, library: str, A: NDArray[Any], calls: int, runs: int) -> list[float] | None:
        """Return the best time for one of so many `calls` in a run, and the first permanent."""
        answer: list[float] | None = json.loads(self._ask(A, library, calls, runs))
        return answer


class Release(_Warm):
    """An earlier version of the package."""

    def __init__(self, python: Path) -> None:
        super().__init__(python, _RELEASE)
        self.run(np.eye(2), 60)

    def run(self, A: NDArray[Any], limit: int) -> Row:
        """Run its default method at (0.1, 0.05)."""
        words = self._ask(A, limit).split()
        return _CUT_OFF if "cut" in words else _finished(words)
