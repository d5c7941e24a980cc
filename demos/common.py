"""What the demos share: their options, the packaged cases and saving a picture."""

import argparse
import os
import warnings
from pathlib import Path
from typing import Any

os.environ.setdefault("OMP_NUM_THREADS", "1")

from mpi4py import MPI

from matplotlib.figure import Figure

import fe_ibc

EXAMPLES = Path(fe_ibc.__file__).parent / "examples"
FIRST_RANK = MPI.COMM_WORLD.rank == 0


def options(description: str | None, **choices: list[str]) -> argparse.Namespace:
    """Each of `choices` is an option that picks some of its words; by default, all."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--out", type=Path, default=Path("results/demos"), help="the output folder")
    parser.add_argument("--quick", action="store_true", help="a coarse run, to see that it works")
    for name, words in choices.items():
        parser.add_argument(f"--{name}", nargs="+", choices=words, default=words)
    chosen = parser.parse_args()
    chosen.out.mkdir(parents=True, exist_ok=True)
    if chosen.quick:
        warnings.simplefilter("ignore", fe_ibc.ModelWarning)
    return chosen


def panels(rows: int, columns: int, height: float = 3.4, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(4.2 * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def say(text: str) -> None:
    if FIRST_RANK:
        print(text, flush=True)


def save(figure: Figure, path: Path) -> None:
    if FIRST_RANK:
        figure.savefig(path, dpi=100)
    say(f"Wrote {path}")
