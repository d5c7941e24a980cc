"""Whole commands, timed from outside with one thread a rank."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
EXAMPLES = ROOT / "fe_ibc" / "examples"
SHARED = ROOT.parent / "shared"
ONE_THREAD = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


@dataclass(frozen=True)
class Timed:
    seconds: float
    megabytes: float
    """The peak resident memory of the largest process."""

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


def timed(command: Sequence[Any], folder: Path | None = None, **environment: str) -> Timed:
    variables = ONE_THREAD | environment
    with tempfile.TemporaryFile("w+") as log:
        began = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command], cwd=folder, env=variables, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, status
        if status:
            log.seek(0)
            raise SystemExit(f"{command} failed:\n{log.read()[-3000:]}")
    return Timed(seconds, usage.ru_maxrss * 1024 / 1e6)


def launcher(ranks: int) -> list[Any]:
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return [shutil.which("mpiexec", path=path), "-n", str(ranks)] if ranks > 1 else []


def set_flags(changes: Mapping[str, Any]) -> list[str]:
    return [word for key, value in changes.items() for word in ("--set", f"{key}={value}")]


def solve(
    case: Path,
    changes: Mapping[str, Any] | None = None,
    ranks: int = 1,
    out: Path | None = None,
    program: Sequence[Any] = ("-m", "fe_ibc"),
    **environment: str,
) -> tuple[Timed, dict[str, Any]]:
    """Time `fe-ibc run`, and return its summary too. Values in `changes` are TOML text."""
    with tempfile.TemporaryDirectory() as scratch:
        out = out or Path(scratch)
        words = [*program, "run", case, "--out", out, *set_flags(changes or {})]
        cost = timed([*launcher(ranks), sys.executable, *words], None, **environment)
        return cost, json.loads(Path(out, "summary.json").read_text())


def polycrystal(dim: int, grains: int, cell: float, steps: int = 10) -> dict[str, Any]:
    """Changes that give the example copper grains of 3 µm, steeper glide and faster reactions."""
    size = json.dumps([f"{3 * grains ** (1 / dim)} um"] * dim)
    times = json.dumps([f"{0.1 * step} s" for step in range(1, steps + 1)])
    return {
        "mesh": f'{{kind = "voronoi", size = {size}, grains = {grains}, cell_size = "{cell} um"}}',
        "phases.copper.plane_spacing": "0.5 um",
        "phases.copper.initial_density": "1e12 m^-2",
        "phases.copper.glide": '{speed = "4 um/s", resistance = "30 MPa", exponent = 10}',
        "interface.kappa": "1e-16 m/(Pa*s)",
        "time": f"{{steps = {times}}}",
        "output": "{pictures = false, frames = 0}",
    }
