"""The indicators of each grain and boundary in each cycle. Their files grow as a run goes."""

import csv
import os
from pathlib import Path
from typing import Any

from fe_ibc.base.files import RESULT_FORMAT, write_csv, write_text

FILES = ("cycle_grains.csv", "cycle_boundaries.csv")


def append(folder: Path, cycle: int, tables: tuple[list[dict[str, Any]], ...]) -> None:
    for path, rows in zip((folder / name for name in FILES), tables, strict=True):
        rows = [{"cycle": cycle, **row} for row in rows]
        if rows and not path.exists():
            write_csv(path, rows)
        elif rows:
            with path.open("a", encoding="utf-8", newline="") as file:
                writer = csv.writer(file, lineterminator="\n")
                writer.writerows([*row.values(), RESULT_FORMAT] for row in rows)
                os.fsync(file.fileno())


def cut_back(folder: Path, cycle: int) -> None:
    """To what a checkpoint knows. A run that was killed may have gone further."""
    for path in (folder / name for name in FILES if (folder / name).exists()):
        header, *lines = path.read_text(encoding="utf-8").splitlines(keepends=True)
        whole = (line for line in lines if line.endswith("\n"))
        write_text(path, header + "".join(x for x in whole if int(x.split(",")[0]) <= cycle))
