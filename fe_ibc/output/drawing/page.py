"""The parts of which all pages are made. A page is one file, and works offline."""

import base64
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from pathlib import Path
from typing import Any, NamedTuple

from fe_ibc.base.files import RESULT_FORMAT
from fe_ibc.output.drawing.shown_units import Unit

type Row = Mapping[str, Any]

_HERE = Path(__file__).parent


class Link(NamedTuple):
    text: str
    target: str


def document(title: str, parts: Iterable[str]) -> str:
    style = (_HERE / "page.css").read_text(encoding="utf-8")
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta name="format_version" content="{RESULT_FORMAT}">\n'
        f"<title>{escape(title)}</title><style>{style}</style></head><body>\n"
        + "\n".join([f"<h1>{escape(title)}</h1>", *parts])
        + "\n</body></html>\n"
    )


def paragraph(text: str, kind: str = "") -> str:
    """`kind` is "failed", "warning" or "note"."""
    return f'<p class="{kind}">{escape(text)}</p>'


def warnings(notes: Iterable[str]) -> list[str]:
    return [paragraph(f"Warning: {note.rstrip('.')}.", "warning") for note in notes]


def counted(count: int, one: str, several: str = "") -> str:
    return f"{count:,} {one if count == 1 else several or one + 's'}"


def image(description: str, png: bytes, name: str = "") -> str:
    source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return f'<img alt="{description}" src="{source}"{f" id={name}" * bool(name)}>'


def script(name: str) -> str:
    return f"<script>{(_HERE / name).read_text(encoding='utf-8')}</script>"


def script_data(data: Any) -> str:
    text = json.dumps(data, separators=(",", ":")).replace("<", r"\u003c")
    return f'<script type="application/json" id="data">{text}</script>'


def heading(name: str) -> str:
    """A column's name in words. A key of a case stays as it is."""
    if "." in name:
        return name
    text = name.replace("_deg", " (°)").replace("pile_up", "pile-up").replace("_", " ")
    text = "rank" if name.endswith("_rank") else text.replace("fatemi socie", "Fatemi–Socie")
    text = text.replace("variant fraction", "variant").replace("m prime", "m′")
    text = re.sub(r"\blrb\b", "LRB", text)
    return re.sub("mises|burgers|newton|schmid", lambda person: person[0].title(), text)


def table(
    rows: Sequence[Row],
    columns: Sequence[str],
    units: Mapping[str, Unit] | None = None,
    sortable: bool = False,
) -> str:
    """A page with a `sortable` one needs the script sorting.js."""
    shown = {name: (units or {}).get(name, Unit("")) for name in columns}
    head = "".join(f"<th>{escape(shown[name].label(heading(name)))}</th>" for name in columns)
    lines = ("".join(_cell(row.get(name), shown[name]) for name in columns) for row in rows)
    return (
        f'<div class="table{" sortable" * sortable}"><table><thead><tr>{head}</tr></thead>'
        f"<tbody>{''.join(f'<tr>{line}</tr>' for line in lines)}</tbody></table></div>"
    )


def _cell(value: Any, unit: Unit) -> str:
    if isinstance(value, Link):
        return f'<td><a href="{escape(value.target)}">{escape(value.text)}</a></td>'
    if isinstance(value, float):
        return f"<td>{value / unit.size:.4g}</td>".replace("inf", "∞")
    return f"<td>{escape('' if value is None else str(value))}</td>"
