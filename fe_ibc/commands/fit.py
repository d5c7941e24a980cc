"""Fit keys of a case to measured curves."""

import argparse
import re
from pathlib import Path
from typing import Any

from fe_ibc.commands import shared
from fe_ibc.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    add = parser.add_argument
    add("--data", type=Path, required=True, metavar="TABLE", help="see docs/fitting.md")
    add(
        "--free", action="extend", nargs="+", required=True, metavar="KEY[=LOW:HIGH]",
        help="starts from the case's value; a unit may follow the bounds, and either may be empty",
    )  # fmt: skip
    add("--max-iterations", type=int, default=30, metavar="N", help="default: 30")
    shared.add_seeds(parser)
    shared.add_output(parser, "results/CASE-fit", "go on, with the runs that DIR holds")


def parse_bounds(key: str, text: str) -> tuple[Any, Any]:
    ends = [end.strip() for end in text.split(":")]
    if len(ends) != 2:
        raise InputError(f"--free {key}={text}: expected LOW:HIGH, as in 5:80 MPa")
    number = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
    if re.fullmatch(number, ends[0]):
        ends[0] += re.sub(rf"^{number}", "", ends[1])
    return ends[0] or None, ends[1] or None


def execute(options: argparse.Namespace) -> int:
    from fe_ibc.fitting.study import FIT_FILES, fit

    parts = [text.partition("=") for text in options.free]
    free = {key.strip(): parse_bounds(key, text) if text else None for key, _, text in parts}
    out = options.out or Path("results", f"{options.case.stem}-fit")
    result = fit(
        options.case,
        options.data,
        free,
        out,
        changes=shared.changes(options),
        max_iterations=options.max_iterations,
        seeds=options.seeds,
        resume=options.resume,
        overwrite=options.overwrite,
        progress=True,
    )
    for key, found in result["parameters"].items():
        spread = found["uncertainty"]
        within = "(not fixed by the data)" if spread is None else f"± {spread:.2g}"
        shared.say(f"{key} = {found['value']:.5g} {within} {found['unit']}".rstrip())
    misses = ", ".join(f"{name} by {rms:.3g}" for name, rms in list(result["rms"].items())[:4])
    shared.say(f"After {result['runs']} runs, the fit misses {misses} (rms). Wrote")
    shared.say("\n".join(f"  {out / name}" for name in FIT_FILES if (out / name).is_file()))
    return 0
