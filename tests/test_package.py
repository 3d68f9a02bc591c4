"""The package's outside: what was released stays, and nothing else shows at the top."""

import inspect
import math
import pkgutil
import re
import subprocess
import sys
from importlib import resources
from pathlib import Path

import pytest

import deepar_lab as dl

ROOT = Path(__file__).parent.parent
RELEASED = [
    line for line in (ROOT / "tests/released.txt").read_text().splitlines() if line[0] != "#"
]


def takes_every_old_call(function, old_signature):
    stand_in = eval(f"lambda {old_signature[1:-1]}: 0", {"nan": math.nan})
    old = inspect.signature(stand_in).parameters.values()
    new = {n: p for n, p in inspect.signature(function).parameters.items() if n != "self"}
    positional = [p.name for p in old if p.kind is p.POSITIONAL_OR_KEYWORD]
    if list(new)[: len(positional)] != positional:
        return False
    for before in old:
        now = new.pop(before.name, None)
        if now is None or now.kind not in (before.kind, before.POSITIONAL_OR_KEYWORD):
            return False
        if before.default is not before.empty and repr(now.default) != repr(before.default):
            return False
    return all(added.default is not added.empty for added in new.values())


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line.partition("(")[0])
def test_a_released_name_keeps_its_signature(line):
    name, bracket, rest = line.partition("(")
    found = pkgutil.resolve_name(f"deepar_lab.{name}")
    assert not bracket or takes_every_old_call(found, bracket + rest)


@pytest.mark.parametrize(
    "changed",
    [lambda b, a=1: 0, lambda a, b=2: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0, lambda a: 0],
)
def test_the_check_notices_a_changed_signature(changed):
    assert takes_every_old_call(lambda a, b=1, *, c=2: 0, "(a, b=1)")
    assert not takes_every_old_call(changed, "(a, b=1)")


def test_the_released_commands_are_there():
    targets = re.findall(r"^([a-z-]+):", (ROOT / "Makefile").read_text(), re.MULTILINE)
    released = "help book lab data test lint test-book test-lab test-install requirements clean"
    assert set(released.split()) <= set(targets)
    usage = subprocess.check_output([sys.executable, "-m", "benchmarks", "-h"], cwd=ROOT, text=True)
    words = "table1 figure2 gutman ablation choice growth far costs"
    for word in *words.split(), "--deepar", "--deepnis", "--exact", "--dask", "--output":
        assert word in usage


def test_importing_the_package_still_brings_its_modules():
    code = "import deepar_lab as dl; dl.bounds, dl.deep, dl.matrices, dl.plan, dl.stopping"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_top_is_small_public_and_typed():
    names = [module.name for module in pkgutil.iter_modules(dl.__path__)]
    assert len(names) <= 20
    assert [name for name in names if name.startswith("_")] == ["_engine"]
    assert resources.files(dl).joinpath("py.typed").is_file()
