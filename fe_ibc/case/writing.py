"""A case's tables as TOML text."""

import json
import os
import re
from pathlib import Path
from typing import Any

from fe_ibc.case.reading import leaves, with_changes

_FILE_KEY = re.compile(r"mesh\.(material|like)|(.+\.)(file|history_file)", re.IGNORECASE)


def moved(tables: dict[str, Any], folder: Path, to: Path) -> dict[str, Any]:
    """The tables of a case in `folder`, with their file names as seen from another folder."""
    names = {
        key: os.path.relpath(folder / name, to.resolve())
        for key, name in leaves(tables)
        if _FILE_KEY.fullmatch(key) and isinstance(name, str) and not os.path.isabs(name)
    }
    return with_changes(tables, names)


def toml_text(tables: dict[str, Any], name: str = "") -> str:
    """Tables get headings down to a phase; deeper ones stand on one line."""
    headed = {
        key: value
        for key, value in tables.items()
        if isinstance(value, dict) and value and name in ("", "phases")
    }
    lines = [
        _entry(key, value)
        for key, value in tables.items()
        if key not in headed and value is not None
    ]
    text = "".join(f"{line}\n" for line in ([f"\n[{name}]"] if name and lines else []) + lines)
    prefix = f"{name}." if name else ""
    return text + "".join(toml_text(value, prefix + _key(key)) for key, value in headed.items())


def _key(key: Any) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", str(key)) else _value(str(key))


def _entry(key: Any, value: Any) -> str:
    return f"{_key(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_entry(k, v) for k, v in value.items() if v is not None)} }}"
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    return json.dumps(value, ensure_ascii=False)
