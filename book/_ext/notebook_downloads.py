"""Offer each chapter as a notebook that runs and reads well in plain Jupyter.

Code cells and outputs come from the executed notebook. The prose comes from the built page, where
theorem numbers, citations and evaluated values are already resolved, turned into plain Markdown.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nbformat
from bs4 import BeautifulSoup, Tag
from docutils import nodes
from markdownify import MarkdownConverter
from nbformat import NotebookNode
from nbformat.v4 import new_code_cell, new_markdown_cell
from sphinx.application import Sphinx
from sphinx.util.typing import ExtensionMetadata

from fresh_outputs import files_read

_BIBLIOGRAPHY = "book/bibliography"
_PREFACE = (
    '*This chapter of {title} needs `deepar_lab`: run `pip install ".[notebooks]"` in a checkout '
    "of the project. Numbers in the text are from the book's own run: they don't follow edits.*"
)

# Between two of these private-use characters stands a code cell's index, "fold" or "break".
_MARK = "\ue000"


class _Prose(MarkdownConverter):
    """Converts the theme's HTML to the Markdown that every Jupyter front end shows."""

    def convert_a(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        # The book's other pages don't travel with the notebook.
        if "external" not in _classes(el):
            return text
        return str(super().convert_a(el, text, parent_tags))  # type: ignore[misc]

    def convert_span(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        return f"${_tex(el)}$" if "math" in _classes(el) else text

    def convert_p(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        if "admonition-title" in _classes(el):
            text = f"**{' '.join(text.split())}**"
        return str(super().convert_p(el, text, parent_tags))  # type: ignore[misc]

    def convert_div(self, el: Tag, text: str, parent_tags: set[str]) -> str:
        classes, text = _classes(el), text.strip()
        if "math" in classes:
            text = f"$${_tex(el)}$$"
        elif classes & {"exercise", "solution"}:
            text = _exercise_part(el, text)
        elif "admonition" in classes and _MARK not in text:
            text = re.sub(r"(?m)^", "> ", text)
        return f"\n\n{text}\n\n"


def _classes(element: Tag) -> set[str]:
    return set(element.get_attribute_list("class"))


def _tex(element: Tag) -> str:
    """Return the formula on one line, which a quotation's or a list's prefix can't break."""
    number = element.select_one(".eqno")
    tex = "".join(element.find_all(string=True, recursive=False)).strip()
    tex = re.sub(r"(?s)^\\[(\[](.*)\\[)\]]$", r"\1", tex)
    tex = " ".join(re.sub(r"(?<!\\)%.*", "", tex).split())
    if element.find_parent("table"):
        tex = tex.replace(r"\|", r"\Vert ").replace("|", r"\vert ").strip()
    return tex + (rf" \tag{{{number.get_text().strip('()')}}}" if number else "")


def _exercise_part(element: Tag, text: str) -> str:
    """Put an exercise or a solution under a heading, by which Jupyter can fold the solution."""
    title, _, body = text.partition("\n")
    if "exercise" in _classes(element):
        return f"{_MARK}break{_MARK}### {title.strip('*')}\n{body}"
    # A fold hides everything up to the next heading, so no other prose may follow.
    following = element.find_next_sibling()
    folds = following is None or "exercise" in _classes(following)
    mark = "fold" if folds else "break"
    return f"{_MARK}{mark}{_MARK}#### Solution{_MARK}break{_MARK}{body}"


def _page(app: Sphinx, docname: str) -> Tag:
    html = Path(app.outdir, f"{docname}.html").read_text(encoding="utf-8")
    (article,) = BeautifulSoup(html, "html.parser").select("article.bd-article")
    for element in article.select(".headerlink, .toctree-wrapper, .backrefs, .citation > .label"):
        element.extract()
    return article


def _markdown(element: Tag) -> str:
    converter = _Prose(heading_style="atx", bullets="-")
    return re.sub(r"\n{3,}", "\n\n", converter.convert_soup(element)).strip()


def _references(article: Tag, bibliography: Tag) -> str:
    links = article.select(f'a[href*="{Path(_BIBLIOGRAPHY).name}.html#"]')
    cited = {str(link["href"]).partition("#")[2] for link in links}
    entries = [entry for entry in bibliography.select(".citation") if entry["id"] in cited]
    items = "\n".join(f"- {' '.join(_markdown(entry).split())}" for entry in entries)
    return f"## References\n\n{items}" if items else ""


def _cells(article: Tag, executed: NotebookNode) -> Iterator[NotebookNode]:
    """Interleave the page's prose with all the code cells, also those that the page leaves out."""
    for cell in article.select("div.cell"):
        (index,) = re.findall(r"cell-index-(\d+)", " ".join(_classes(cell)))
        captions = [caption.extract() for caption in cell.select("figcaption")]
        # The line that a cell is folded behind says what it checked.
        lines = [line.extract() for line in cell.select("summary .collapsed")]
        checked = [line.get_text() for line in lines if line.get_text().startswith("Checked")]
        cell.clear()
        cell.extend([*checked, f"{_MARK}{index}{_MARK}", *captions])
    waiting = {i: _unrepeated(c) for i, c in enumerate(executed.cells) if c.cell_type == "code"}
    pieces = ["break", *_markdown(article).split(_MARK)]
    for mark, prose in zip(pieces[::2], pieces[1::2], strict=True):
        if mark.isdigit():
            yield from (waiting.pop(i) for i in sorted(waiting) if i <= int(mark))
        if prose.strip():
            metadata = {"jp-MarkdownHeadingCollapsed": True} if mark == "fold" else {}
            yield new_markdown_cell(prose.strip(), metadata=metadata)
    yield from waiting.values()


def _unrepeated(cell: NotebookNode) -> NotebookNode:
    """Drop the prints that MyST-NB has appended to a cell's first one, and left in place too."""
    first: dict[str, NotebookNode] = {}

    def is_repeat(output: NotebookNode) -> bool:
        merged = first.setdefault(output.name, output)
        return merged is not output and output.text.rstrip() in merged.text

    cell.outputs = [o for o in cell.outputs if not (o.output_type == "stream" and is_repeat(o))]
    return cell


def _files_cell(paths: list[Path], folder: Path) -> NotebookNode:
    lines = ["# Write the files that this chapter reads. A file that exists is left alone."]
    lines += ["from pathlib import Path", "", "chapter_files = {"]
    for path in paths:
        name, rows = path.relative_to(folder), path.read_text(encoding="utf-8").splitlines()
        lines += [f"    '{name.as_posix()}': [", *(f"        {row!r}," for row in rows), "    ],"]
    lines += [
        "}",
        "for name, rows in chapter_files.items():",
        "    if not Path(name).exists():",
        "        Path(name).parent.mkdir(exist_ok=True)",
        "        Path(name).write_text('\\n'.join(rows) + '\\n', encoding='utf-8')",
    ]
    tags = ["hide-input", "chapter-files"]
    return new_code_cell("\n".join(lines), metadata={"tags": tags})  # type: ignore[no-any-return]


def _notebook(app: Sphinx, docname: str, bibliography: Tag) -> NotebookNode:
    executed = nbformat.read(Path(app.outdir).parent / "jupyter_execute" / f"{docname}.ipynb", 4)
    article = _page(app, docname)
    cells = [new_markdown_cell(_PREFACE.format(title=f"“{app.config.html_title}”"))]
    source = Path(app.env.doc2path(docname))
    if files := files_read(source):
        cells.append(_files_cell(files, source.parent))
    references = _references(article, bibliography)
    cells += _cells(article, executed)
    if references:
        cells.append(new_markdown_cell(references))
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
        if {"hide-input", "hide-cell"} & set(cell.metadata.get("tags", [])):
            cell.metadata.jupyter = {"source_hidden": True}
    # Without jupytext's metadata, Jupyter doesn't try to pair the notebook with a text file.
    metadata = {key: executed.metadata[key] for key in ("kernelspec", "language_info")}
    return NotebookNode(nbformat.v4.new_notebook(cells=cells, metadata=metadata))


def _is_chapter(app: Sphinx, docname: str) -> bool:
    return "kernelspec" in app.env.metadata.get(docname, {})


def _number_cells(_app: Sphinx, doctree: nodes.document) -> None:
    for node in doctree.findall(nodes.container):
        if node.get("nb_element") == "cell_code":
            node["classes"].append(f"cell-index-{node['cell_index']}")


def _link(app: Sphinx, docname: str, _template: str, context: dict[str, Any], _tree: Any) -> None:
    if _is_chapter(app, docname):
        context["ipynb_source"] = f"{docname}.ipynb"


def _write_notebooks(app: Sphinx, error: Exception | None) -> None:
    if error or app.builder.name != "html":
        return
    bibliography = _page(app, _BIBLIOGRAPHY)
    for docname in app.env.found_docs:
        if _is_chapter(app, docname):
            target = Path(app.outdir, "_sources", f"{docname}.ipynb")
            nbformat.write(_notebook(app, docname, bibliography), target)


def setup(app: Sphinx) -> ExtensionMetadata:
    """Register the extension."""
    app.connect("doctree-read", _number_cells)
    app.connect("html-page-context", _link)
    app.connect("build-finished", _write_notebooks)
    return {"parallel_read_safe": True}
