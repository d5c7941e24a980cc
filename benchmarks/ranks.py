"""Memory, messages and iterations on more ranks than there are cores, with a fixed share each."""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from timing import EXAMPLES, ONE_THREAD, launcher, set_flags

HERE = Path(__file__).parent


def compiled(name: str, folder: Path, *flags: str) -> Path:
    source, library = HERE / f"{name}.c", folder / f"{name}.so"
    subprocess.run(["gcc", source, "-o", library, "-shared", "-fPIC", *flags], check=True)
    return library


def patient(ranks: int, folder: Path) -> dict[str, str]:
    """The environment in which a rank that waits gives way, so that many can share few cores."""
    return ONE_THREAD | {
        "LD_PRELOAD": str(compiled("naps", folder, f"-DNANOSECONDS={8000 * ranks}")),
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE": "1",
        "MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT": "30",
    }


def counter(folder: Path) -> Path:
    include, lib = Path(sys.prefix, "include"), Path(sys.prefix, "lib")
    return compiled("sent_bytes", folder, f"-I{include}", f"-L{lib}", "-lmpi", f"-Wl,-rpath,{lib}")


def counts(ranks: int, share: int, folder: Path, **changes: Any) -> dict[str, float]:
    """Of the rank that has most. The mesh is made beforehand, as on a cluster."""
    mesh = (
        f'kind = "voronoi", dim = 3, grains = {ranks * share}, grain_size = "25 um", seed = 1, '
        f'cell_size = "8.5 um", periodic = true, cache = "{folder}"'
    )
    usual = {"mesh": f"{{{mesh}}}", "time.end": "0.3 s", "time.tolerance": 0.01}
    usual |= {"solver.elastic": "multigrid", "solver.tolerance": 1e-6}
    output = {"output": "{gather = false, pictures = false, frames = 0}"}
    case = [EXAMPLES / "copper.toml", *set_flags(usual | output | changes)]
    options: dict[str, Any] = {"env": patient(ranks, folder), "capture_output": True, "text": True}
    subprocess.run([sys.executable, "-m", "fe_ibc", "check", *case], check=True, **options)
    counted = [sys.executable, HERE / "counted_run.py", counter(folder)]
    out = folder / f"ranks_{ranks}"
    done = subprocess.run([*launcher(ranks), *counted, "run", *case, "--out", out], **options)
    if done.returncode:
        raise SystemExit(done.stderr[-3000:])
    used = json.loads(done.stdout.splitlines()[-1])
    solver = json.loads((out / "summary.json").read_text())["solver"]
    most = {name: np.max([rank[name] for rank in used]) for name in used[0]}
    return {
        "memory (MB)": most["memory"] / 1e6,
        "sent in an iteration (kB)": most["sent_in_steps"] / solver["linear_iterations"] / 1e3,
        "sent outside the steps (MB)": most["sent_besides"] / 1e6,
        "Krylov iterations": solver["linear_iterations"],
        "Newton iterations": solver["newton_iterations"],
        "ghost cells (%)": 100 * solver["ghost_share"],
        "imbalance": solver["imbalance"],
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ranks", type=int, nargs="+", default=[2, 8, 32, 64])
    parser.add_argument("--share", type=int, default=8, help="grains for each rank")
    arguments = parser.parse_args()
    print("Method: periodic copper grains of 25 um, pulled past yield; the rank that has most.")
    for ranks in arguments.ranks:
        with tempfile.TemporaryDirectory() as scratch:
            found = counts(ranks, arguments.share, Path(scratch))
        print(f"{ranks} ranks:", ", ".join(f"{k} {v:.3g}" for k, v in found.items()), flush=True)
