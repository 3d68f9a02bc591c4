import json
import os
from pathlib import Path

import numpy as np
import pytest

import deepar_lab as dl
from deepar_lab._engine.base import run
from deepar_lab._engine.small import single
from deepar_lab._engine.sums import routes


@pytest.fixture
def rng():
    return np.random.default_rng(2021)


@pytest.fixture
def never_exact(monkeypatch):
    """Hide the exact routes, so that small matrices are sampled."""
    for finder in "find", "for_small_square", "for_narrow_matrix":
        monkeypatch.setattr(routes, finder, lambda *_: [])
    monkeypatch.setattr(single, "chances", lambda *_: None)


@pytest.fixture
def followed(monkeypatch):
    """List the exact routes that are followed, by any call."""
    taken, first_answer = [], routes.first_answer

    def noting(candidates, follow):
        return first_answer(candidates, lambda route: taken.append(route) or follow(route))

    monkeypatch.setattr(routes, "first_answer", noting)
    return taken


@pytest.fixture
def cut_after(monkeypatch):
    """Return a function that makes the time run out after some chances to stop, on any machine."""

    def arrange(allowed):
        checks = iter(range(allowed))

        def check(_self):
            if next(checks, None) is None:
                raise run.OutOfTimeError

        monkeypatch.setattr(run.Run, "check", check)

    return arrange


@pytest.fixture(scope="session")
def reference():
    """Return a function from a file's name to its matrix, log permanent and standard error."""
    folder = Path(os.environ.get("DEEPAR_LAB_DATA", ""))
    if not (folder / "reference.json").is_file():
        pytest.skip("DEEPAR_LAB_DATA does not name a folder with reference.json")
    values = json.loads((folder / "reference.json").read_text())

    def load(name):
        known = values[name]
        return dl.read_matrix(folder / name), known["log_permanent"], known.get("standard_error", 0)

    return load
