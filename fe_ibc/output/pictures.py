"""What all pictures share."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from fe_ibc.analysis.units import column_unit
from fe_ibc.base.files import RESULT_FORMAT, replacing

type Arrays = Mapping[str, np.ndarray]


class Unit(NamedTuple):
    """One in which results are shown, and its size in theirs."""

    name: str
    size: float = 1.0

    def label(self, text: str) -> str:
        return f"{text} ({self.name})" if self.name else text


_SHOWN = {
    "Pa": Unit("MPa", 1e6),
    "m": Unit("µm", 1e-6),
    "m^-2": Unit("µm⁻²", 1e12),
    "J/m^3": Unit("kJ/m³", 1e3),
}


def shown_unit(column: str, si: bool) -> Unit:
    """Results without units are shown as they are."""
    if (unit := column_unit(column)) == "degree":
        return Unit("°")
    return _SHOWN.get(unit, Unit(unit)) if si else Unit("")


def as_png(figure: Figure) -> bytes:
    content, metadata = io.BytesIO(), {"Comment": f"fe_ibc format_version {RESULT_FORMAT}"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's title
        figure.savefig(content, format="png", dpi=110, metadata=metadata)
    return content.getvalue()


def save(picture: Figure | bytes, path: Path) -> None:
    with replacing(path) as scratch:
        scratch.write_bytes(picture if isinstance(picture, bytes) else as_png(picture))


def new_figure(rows: int, columns: int, title: str = "", height: float = 3.2) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.2 * columns, height * rows + 0.3), layout="constrained")
    figure.suptitle(title[:120], parse_math=False)
    return figure, figure.subplots(rows, columns, squeeze=False)


def labelled(name: str, unit: str, si: bool) -> str:
    return f"{name} ({unit})" if si else name
