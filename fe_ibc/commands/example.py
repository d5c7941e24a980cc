"""Write a starting case, or list them."""

import argparse
from pathlib import Path

from fe_ibc.commands import shared
from fe_ibc.errors import InputError

EXAMPLES = Path(__file__).parents[1] / "examples"


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME")
    parser.add_argument("--out", type=Path, metavar="FILE", help="default: NAME.toml")


def execute(options: argparse.Namespace) -> int:
    cases = {
        path.stem: path.read_text(encoding="utf-8") for path in sorted(EXAMPLES.glob("*.toml"))
    }
    if options.name is None:
        shared.say(
            "\n".join(f"{name:14}{text.splitlines()[0][2:]}" for name, text in cases.items())
        )
        return 0
    if options.name not in cases:
        raise InputError(f'there is no example "{options.name}"; choose from {", ".join(cases)}')
    path = options.out or Path(f"{options.name}.toml")
    shared.write_new(path, cases[options.name])
    shared.say(f"Wrote {path}. Solve it with: fe-ibc run {path}")
    return 0
