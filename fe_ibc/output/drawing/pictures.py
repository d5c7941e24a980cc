"""What all pictures share."""

import io
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from fe_ibc.base.files import RESULT_FORMAT, replacing

type Arrays = Mapping[str, np.ndarray]


def as_png(figure: Figure) -> bytes:
    content, metadata = io.BytesIO(), {"Comment": f"fe_ibc format_version {RESULT_FORMAT}"}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # in a user's title
        figure.savefig(
            content, format="png", dpi=110, metadata=metadata, pil_kwargs={"compress_level": 3}
        )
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
