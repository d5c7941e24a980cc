"""MkDocs hooks: the site's pages that docs/ does not hold."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]
PUBLIC = ("fe_ibc", "fe_ibc.interface_law", "fe_ibc.facet", "fe_ibc.coupling")


def on_files(files: Files, config: Any) -> Files:
    pages = {
        "index.md": (ROOT / "README.md").read_text(encoding="utf-8").replace("](docs/", "]("),
        "reference.md": "# API reference\n\n" + "\n\n".join(f"::: {name}" for name in PUBLIC),
    }
    for name, text in pages.items():
        files.append(File.generated(config, name, content=text))
    for name in ("LICENSE", "CITATION.cff"):
        files.append(File.generated(config, name, abs_src_path=str(ROOT / name)))
    return files


def on_page_content(html: str, **_: Any) -> str:
    """In a table, GitHub drops the backslash before a bar in code too."""
    return html.replace(r"\|", "|")
