"""Solve a case for many values of its keys."""

import argparse
import decimal
import re
import sys
from pathlib import Path
from typing import Any

from fe_ibc.commands import shared
from fe_ibc.errors import InputError

_RANGE = re.compile(r"\s*{0}:{0}:{0}\s*(.*)".format(r"([-+]?[\d.]+(?:[eE][-+]?\d{1,3})?)"))


def configure(parser: argparse.ArgumentParser) -> None:
    shared.add_case(parser)
    parser.add_argument(
        "--vary", action="extend", nargs="+", default=[], metavar="KEY=VALUES",
        help="start:stop:step (inclusive, and a unit may follow) or a,b,c",
    )  # fmt: skip
    parser.add_argument("--plot", metavar="COLUMN", help="the column of sweep.csv to draw")
    shared.add_seeds(parser)
    shared.add_output(parser, "results/CASE-sweep", "solve only the points that DIR lacks")


def parse_values(key: str, text: str, limit: int) -> list[Any]:
    from fe_ibc.case.reading import parse_value

    if ":" not in text:
        listed = parse_value(f"[{text}]")
        return listed if isinstance(listed, list) else [parse_value(x) for x in text.split(",")]
    parts = _RANGE.fullmatch(text)
    try:
        start, stop, step = map(decimal.Decimal, parts.groups()[:3] if parts else "")
        count = int((stop - start) // step) + 1 if (stop - start) * step >= 0 else 0
    except (ValueError, ArithmeticError):
        count = 0
    if not parts or not 0 < count <= limit:
        raise InputError(
            f"--vary {key}={text}: expected start:stop:step, with a step that leads from start to "
            f"stop in at most {limit:,} points"
        )
    whole = not set(text[: parts.end(3)]) & set(".eE")
    values = [(int if whole else float)(start + i * step) for i in range(count)]
    return [f"{value} {parts[4]}" for value in values] if parts[4] else values


def execute(options: argparse.Namespace) -> int:
    from fe_ibc.output.drawing.shown_units import HALL_PETCH_SLOPE, Unit
    from fe_ibc.studies.ensembles import hall_petch_rows
    from fe_ibc.studies.sweep_folder import SWEEP_FILES
    from fe_ibc.studies.sweeps import MAX_POINTS, sweep

    if not options.vary and options.seeds is None:
        raise InputError("give --vary KEY=VALUES, --seeds N, or both")
    texts = shared.assignments("--vary", options.vary)
    if len(texts) < len(options.vary):
        raise InputError("--vary: a key stands twice; list all its values at once")
    out = options.out or Path("results", f"{options.case.stem}-sweep")
    summaries = sweep(
        options.case,
        {key: parse_values(key, text, MAX_POINTS) for key, text in texts.items()},
        out,
        changes=shared.changes(options),
        plot=options.plot,
        seeds=options.seeds,
        resume=options.resume,
        overwrite=options.overwrite,
        progress=True,
    )
    failed = [summary for summary in summaries if summary["status"] != "done"]
    for summary in failed[:10]:
        shared.say(f"error: the point {summary['point']} failed: {summary['error']}", sys.stderr)
    warned = [note for summary in summaries for note in summary.get("warnings", ())]
    if warned:
        shared.say(f"warning: {warned[0]} ({len(warned)} warnings are in sweep.json)", sys.stderr)
    si = any(summary.get("units") == "SI" for summary in summaries)
    unit = HALL_PETCH_SLOPE if si else Unit("")
    for row in hall_petch_rows(summaries) if options.seeds else ():
        where = "".join(f", {key} = {row[key]}" for key in texts if key in row)
        slope, error = row["slope"] / unit.size, row["slope_error"] / unit.size
        shared.say(f"Hall–Petch slope{where}: {slope:.4g} ± {error:.2g} {unit.name}".rstrip())
    shared.say(f"Solved {len(summaries) - len(failed)} of {len(summaries)} points. Wrote")
    shared.say("\n".join(f"  {out / name}" for name in SWEEP_FILES if (out / name).is_file()))
    return 1 if failed else 0
