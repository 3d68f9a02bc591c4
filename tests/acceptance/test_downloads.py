"""Each chapter's .ipynb download, as plain Jupyter sees it."""

import re

import jupytext
import nbformat
import pytest
from nbclient import NotebookClient

MYST_SYNTAX = re.compile(
    r"\{(eval|cite:?\w*|prf:\w+|eq|numref|ref|exercise|solution[-\w]*)\}(?![}_^])`|^```\{|^:::|\ue000",
    re.MULTILINE,
)


def download(site, chapter):
    return nbformat.read(site / "_sources" / f"{chapter}.ipynb", as_version=4)


def code(notebook):
    return [
        cell.source.strip()
        for cell in notebook.cells
        if cell.cell_type == "code" and "chapter-files" not in cell.metadata.get("tags", [])
    ]


def test_download_is_linked_and_has_the_whole_chapter(root, site, chapter):
    assert f"_sources/{chapter}.ipynb" in (site / f"{chapter}.html").read_text(encoding="utf-8")
    notebook, source = download(site, chapter), jupytext.read(root / f"{chapter}.md")
    nbformat.validate(notebook)
    assert code(notebook) == code(source)
    prose = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    assert MYST_SYNTAX.search(prose) is None
    written = (root / f"{chapter}.md").read_text(encoding="utf-8")
    for directive, shown in [("{prf:theorem}", "**Theorem"), ("{exercise", "### Exercise")]:
        assert prose.count(shown) >= written.count(directive) - written.count(f"{directive}-end")


def test_download_runs_alone_without_the_real_matrices(site, chapter, tmp_path, monkeypatch):
    notebook = download(site, chapter)
    if not re.search(r"results/|available\b|from interactive", "\n".join(code(notebook))):
        pytest.skip("reads no file, so the build has already run it as the download would")
    monkeypatch.setenv("DEEPAR_LAB_DATA", str(tmp_path))
    monkeypatch.setenv("DEEPAR_LAB_PROGRESS", "0")
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []


def test_a_print_that_arrived_late_is_not_shown_twice(root, monkeypatch):
    monkeypatch.syspath_prepend(root / "book/_ext")
    from myst_nb.core.utils import coalesce_streams

    from notebook_downloads import _unrepeated

    prints = [nbformat.v4.new_output("stream", text=text) for text in ("one\n", "two\n")]
    cell = nbformat.v4.new_code_cell(outputs=prints)
    assert len(_unrepeated(cell).outputs) == 2
    coalesce_streams(cell.outputs)
    assert [output.text for output in _unrepeated(cell).outputs] == ["one\ntwo\n"]
