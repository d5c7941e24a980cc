"""MkDocs hooks: further pages, equations, tables for phones, and search from disk."""

import json
import re
from html import escape
from itertools import cycle
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PUBLIC = ("fe_ibc", "fe_ibc.interface_law", "fe_ibc.facet", "fe_ibc.discrete", "fe_ibc.coupling")
# A page from disk may not start a worker from a file, but may from text.
_WORKER = """if (location.protocol === "file:") {
  const Native = Worker, source = URL.createObjectURL(new Blob([%s]));
  window.Worker = function () { return new Native(source); };
}"""
_LONG_ROW = 60


def on_files(files: Files, config: Any) -> Files:
    (worker,) = (f for f in files if re.search(r"workers/search.*\.js$", f.src_uri))
    pages = {
        "index.md": _from_root("README.md"),
        "changelog.md": _from_root("CHANGELOG.md"),
        "reference.md": "# API reference\n\n" + "\n\n".join(f"::: {name}" for name in PUBLIC),
        "iframe-worker.js": _WORKER % json.dumps(worker.content_string),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    for path in (ROOT / "LICENSE", ROOT / "CITATION.cff", ROOT / "scripts/manual.css"):
        files.append(File.generated(config, path.name, abs_src_path=str(path)))
    return files


def _from_root(name: str) -> str:
    text = (ROOT / name).read_text(encoding="utf-8")
    return text.replace("](docs/", "](").replace("](CHANGELOG.md", "](changelog.md")


def on_page_markdown(markdown: str, **_: Any) -> str:
    """GitHub's blocks of math become MathML, which a browser typesets without a script."""
    return re.sub(r"^```math\n(.*?)^```$", _equations, markdown, flags=re.S | re.M)


def _equations(block: re.Match[str]) -> str:
    """A comment after an equation names the functions that hold it."""
    lines = []
    for latex, _, names in (line.partition("%") for line in block[1].splitlines()):
        math = convert(latex.strip().removesuffix(r"\\"), display="block")
        # Bars and slashes would be spaced as operators, and without a math font a dot is lost.
        math = re.sub(r"<mo([^>]*>&#x000(?:7C|2F);)", r'<mo lspace="0" rspace="0"\1', math)
        math = re.sub(r"<mo[^>]*>&#x002D9;</mo>", '<mtext class="dot">•</mtext>', math)
        lines.append(f"<div>{math}{f'<code>{escape(names.strip())}</code>' * bool(names)}</div>")
    return f'<div class="equations">{"".join(lines)}</div>'


def on_page_content(html: str, **_: Any) -> str:
    """In a table, GitHub drops the backslash before a bar in code too."""
    return re.sub(r"<table>.*?</table>", _stacked, html.replace(r"\|", "|"), flags=re.S)


def _stacked(table: re.Match[str]) -> str:
    """A table with long rows gets what manual.css needs to stack it."""
    rows = re.findall(r"<tr>(.*?)</tr>", table[0], re.S)
    if max(len(_text(row)) for row in rows) < _LONG_ROW:
        return table[0]
    headings = [_text(cell) for cell in re.findall(r"<th>(.*?)</th>", rows[0], re.S)]
    labels = cycle(f' data-heading="{text}"' * bool(text and headings[2:]) for text in headings)
    return f'<div class="stacked">{re.sub("<td>", lambda _: f"<td{next(labels)}>", table[0])}</div>'


def _text(html: str) -> str:
    return re.sub(r"<.*?>", "", html).replace('"', "&quot;")
