import os
import subprocess
import sys


def test_editing_a_kernel_recompiles_those_that_call_it(tmp_path):
    (package := tmp_path / "edited").mkdir()
    head = "from deepar_lab._engine.base.jit import kernel\n"
    (package / "__init__.py").touch()
    (package / "outer.py").write_text(
        f"{head}from . import inner\n@kernel\ndef f(): return inner.g()"
    )
    code = "from edited.outer import f; print(f(), len(f.stats.cache_hits))"
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}

    def result_and_hits(value):
        (package / "inner.py").write_text(f"{head}@kernel\ndef g(): return {value}")
        command = [sys.executable, "-c", code]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [result_and_hits(value) for value in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]


def test_renaming_the_type_of_an_argument_leaves_the_cache_readable(tmp_path):
    (package := tmp_path / "edited").mkdir()
    code = "from edited.shapes import f, value; print(f(value))"
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    for name in "Before", "After":
        (package / "shapes.py").write_text(
            "from collections import namedtuple\n"
            "from deepar_lab._engine.base.jit import kernel\n"
            f"{name} = namedtuple('{name}', 'x'); value = {name}(7)\n"
            "@kernel\ndef f(shape): return shape.x"
        )
        command = [sys.executable, "-c", code]
        assert subprocess.check_output(command, cwd=tmp_path, env=environment, text=True) == "7\n"
        assert list(package.glob("__pycache__/*.nbi")) or "NUMBA_CACHE_DIR" in environment
