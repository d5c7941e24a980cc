"""Predict slip transfer for a grain pair, a table of pairs or an EBSD map."""

import argparse
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fe_ibc.commands import shared
from fe_ibc.errors import InputError

if TYPE_CHECKING:
    from fe_ibc.base.arrays import Floats
    from fe_ibc.crystal.slip_systems import SlipSystems
    from fe_ibc.transfer.sources import Pairs


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="pairs: a table, a TSL boundary file or an EBSD map",
    )
    euler: dict[str, Any] = {"nargs": 3, "type": float, "metavar": ("PHI1", "PHI", "PHI2")}
    add("--first", **euler, help="without FILE: the incoming grain's Bunge angles in degrees")
    add("--second", **euler, help="the outgoing grain's")
    add("--normal", nargs=3, type=float, metavar=("X", "Y", "Z"), help="the boundary's normal")
    load = parser.add_mutually_exclusive_group(required=True)
    load.add_argument("--tension", choices="xyz", help="uniaxial stress along an axis")
    load.add_argument("--stress", nargs=6, type=float, metavar=("XX", "YY", "ZZ", "YZ", "XZ", "XY"))
    add("--lattice", required=True, help="fcc, bcc or hcp; with families, as in bcc:110,112")
    add("--second-lattice", metavar="LATTICE", help="default: that of the first grain")
    add("--c-over-a", type=float, metavar="RATIO", help="for hcp; default: a map's, or ideal")
    add(
        "--size-ratio",
        type=float,
        default=1.0,
        metavar="RATIO",
        help="second over first lattice parameter",
    )
    add("--alignment-deg", type=float, metavar="ANGLE", help="as interface.alignment_deg in a case")
    add("--residual-cost", type=float, metavar="COST", help="as interface.residual_cost in a case")
    add(
        "--incoming",
        metavar="SYSTEM",
        help='a number from 1, or "(1 1 1)[1 -1 0]"; default: the most stressed',
    )
    add(
        "--frame",
        choices=("same", "oxford", "edax", "turn-z", "turn-y", "edax-1"),
        help="how a map's Euler axes lie; default: the vendor's",
    )
    phases: dict[str, Any] = {"action": "extend", "nargs": "+", "default": [], "metavar": "PHASE"}
    add("--leave-out", **phases, help="phases of a map that count as not indexed")
    add("--merge", **phases, help="phases of a map that count as one")
    shared.add_output(parser, "print only, or results/FILE-transfer for a FILE")


def execute(options: argparse.Namespace) -> int:
    from fe_ibc.transfer import report
    from fe_ibc.transfer.boundaries import by_boundary
    from fe_ibc.transfer.files import write_transfer

    if not shared.is_first_rank():
        return 0
    if not (0 < options.size_ratio < 100 and 1 <= (options.c_over_a or 1) <= 3):
        raise InputError("--size-ratio must be positive, and --c-over-a between 1 and 3")
    texts = options.lattice, options.second_lattice or options.lattice
    pairs = _pairs(options)
    for note in pairs.warnings:
        shared.say(f"warning: {note}", sys.stderr)
    lattices = [_lattice(text, options.c_over_a or pairs.phase.c_over_a) for text in texts]
    out, boundaries = options.out, None
    if options.file:
        out = out or Path("results", f"{options.file.stem}-transfer")
        rows = _all_pairs(options, pairs, lattices) if len(pairs.first) else []
        if pairs.segments is None or not rows:
            shared.say(report.pairs_text(rows, list(pairs.labels)))
        else:
            boundaries = by_boundary(pairs, rows, _name_and_families(options.lattice)[0])
            shared.say(report.boundaries_text(boundaries.rows, len(rows)))
        if pairs.phase.c_over_a and not options.c_over_a:
            shared.say(f"c/a is {pairs.phase.c_over_a:.4g}, as the file states.")
        shared.say("\n".join(pairs.assumptions))
    else:
        result = _predict(options, pairs, lattices)
        rows = report.rows_of(result, lattices, 0 * result.ranking[0], result.ranking[0])
        shared.say(report.ranking_text(rows))
    if out:
        written = write_transfer(out, options.overwrite, options.file, pairs, rows, boundaries)
        shared.say("\n  ".join(["Wrote", *map(str, written)]))
    return 0


def _predict(
    options: argparse.Namespace, pairs: "Pairs", lattices: "list[SlipSystems]", way: int = 1
) -> Any:
    from fe_ibc.transfer.prediction import slip_transfer

    first, second = (pairs.first, pairs.second)[::way]
    chosen = {
        "incoming": _incoming(options.incoming, lattices[0]),
        "size_ratio": options.size_ratio,
        "alignment_deg": options.alignment_deg,
        "residual_cost": options.residual_cost,
    }
    return slip_transfer(first, second, pairs.normals, _stress(options), *lattices, **chosen)


def _all_pairs(
    options: argparse.Namespace, pairs: "Pairs", lattices: "list[SlipSystems]"
) -> list[dict[str, Any]]:
    import numpy as np

    from fe_ibc.transfer import report

    result, labels = _predict(options, pairs, lattices), dict(pairs.labels)
    if pairs.segments is not None:
        if options.second_lattice:
            raise InputError("--second-lattice: a map does not say which side has it; use a table")
        result, ahead = report.more_stressed_way(result, _predict(options, pairs, lattices, -1))
        labels["from_grain"] = ["a" if forward else "b" for forward in ahead]
        ends = pairs.segments.reshape(-1, 4).T.tolist()
        labels |= dict(zip(("x1", "y1", "x2", "y2"), ends, strict=True))
    rows = report.rows_of(result, lattices, np.arange(len(pairs.first)), result.ranking[:, 0])
    return [{key: values[i] for key, values in labels.items()} | row for i, row in enumerate(rows)]


def _name_and_families(lattice: str) -> tuple[str, list[str] | None]:
    name, _, families = lattice.lower().partition(":")
    return name, families.split(",") if families else None


def _lattice(text: str, c_over_a: float | None) -> "SlipSystems":
    from fe_ibc.crystal.slip_systems import IDEAL_C_OVER_A, slip_systems

    try:
        return slip_systems(*_name_and_families(text), c_over_a or IDEAL_C_OVER_A)
    except ValueError as error:
        raise InputError(f"--lattice: {error}") from None


def _stress(options: argparse.Namespace) -> "Floats":
    import numpy as np

    from fe_ibc.crystal.elasticity import MANDEL_FACTORS, from_mandel

    components = options.stress or np.eye(6)["xyz".index(options.tension)]
    return from_mandel(MANDEL_FACTORS * components)


def _pairs(options: argparse.Namespace) -> "Pairs":
    import numpy as np

    from fe_ibc.crystal.orientation import orientation_matrix
    from fe_ibc.meshing.maps.conventions import MapChoices
    from fe_ibc.transfer.sources import Pairs, read_pairs

    given = [value is not None for value in (options.first, options.second, options.normal)]
    if options.file and not any(given):
        merged = dict.fromkeys(options.merge, "the merged phase")
        lattice = _name_and_families(options.lattice)[0]
        choices = MapChoices(
            options.frame, leave_out=options.leave_out, merged=merged, lattices={"": lattice}
        )
        return read_pairs(options.file, choices, lattice)
    if options.file or not all(given) or not np.isfinite([options.first, options.second]).all():
        raise InputError("give either a FILE, or numbers for all of --first, --second and --normal")
    first, second = (
        orientation_matrix("euler_deg", [angles]) for angles in (options.first, options.second)
    )
    return Pairs(first, second, np.array([options.normal]))


def _incoming(text: str | None, systems: "SlipSystems") -> int | None:
    if text is None:
        return None
    if text.isdecimal():
        return int(text) - 1

    def key(label: str) -> list[tuple[int, ...]]:
        parts = [tuple(map(int, re.findall(r"-?\d", part))) for part in label.split(")")]
        return [max(part, tuple(-index for index in part)) for part in parts]

    known = [key(label) for label in systems.labels]
    if key(text) not in known:
        raise InputError(f"--incoming: no system {text}; choose from {', '.join(systems.labels)}")
    return known.index(key(text))
