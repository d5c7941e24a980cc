"""The keyword lines of an Abaqus input file and its included files, with their data lines.

Messages name a file and a line, and never quote one: any file at all may have been included.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from fe_ibc.base.input_files import MAX_MESH_BYTES
from fe_ibc.base.text_files import read_text
from fe_ibc.errors import InputError

_MAX_DEPTH = 20
# How many times its own size a file may grow to, by includes, instances and generated sets.
_MAX_GROWTH = 50
_INCLUDE_COST = 20_000
_WITH_INPUT = ("include", "node", "element")
_PARAMETER = re.compile(r"(?i)[a-z][a-z ]{0,40}=|(generate|internal|unsorted)\b")


@dataclass
class Card:
    keyword: str
    """In lower case and without spaces, like the parameters' names."""
    parameters: dict[str, str]
    place: str
    lines: list[str] = field(default_factory=list)

    def fault(self, message: str) -> InputError:
        return InputError(f"{self.place}: {message}")

    def needed(self, name: str) -> str:
        if not self.parameters.get(name):
            raise self.fault(f"this keyword needs {name}=")
        return self.parameters[name]


def fields_of(line: str) -> list[str]:
    """What stands between the commas, without quotation marks."""
    if '"' not in line:
        return [word.strip() for word in line.split(",")]
    parts = line.split('"')
    parts[::2] = [part.replace(",", "\0") for part in parts[::2]]
    return [word.strip() for word in "".join(parts).split("\0")]


class Deck:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.cards = [Card("heading", {}, str(path))]
        self._texts: dict[Path, str] = {}
        self._allowance = 10**7
        self._include([path])

    def spend(self, size: int) -> None:
        """Keeps time and memory in proportion to the files' size."""
        self._allowance -= size
        if self._allowance < 0:
            raise InputError(
                f"{self.path}: its includes, instances or generated sets make it over "
                f"{_MAX_GROWTH} times as large; write the mesh out in full"
            )

    def _include(self, chain: list[Path]) -> None:
        path, key = chain[-1], chain[-1].resolve()
        if key not in self._texts:
            self._texts[key] = read_text(path, MAX_MESH_BYTES, any_encoding=True)
            self._allowance += _INCLUDE_COST + _MAX_GROWTH * len(self._texts[key])
        self.spend(_INCLUDE_COST + 5 * len(self._texts[key]))
        for number, line in _lines(self._texts[key]):
            if not line.startswith("*"):
                self.cards[-1].lines.append(line)
                continue
            keyword, *words = fields_of(line[1:])
            pairs = (word.partition("=") for word in words)
            parameters = {_plain(name): value.strip() for name, _, value in pairs}
            card = Card(_plain(keyword), parameters, f"{path}, line {number}")
            if card.keyword != "include":
                self.cards.append(card)
            if card.keyword == "include" or (card.keyword in _WITH_INPUT and "input" in parameters):
                self._include([*chain, self._locate(card, chain)])

    def _locate(self, card: Card, chain: list[Path]) -> Path:
        """Abaqus looks in the job's folder; other programs look beside the including file."""
        name = card.needed("input").replace("\\", "/")
        try:
            found = [path for f in (chain[0], chain[-1]) if (path := f.parent / name).is_file()]
        except OSError:
            found = []
        if not found:
            shown = f" {name}" if len(chain) == 1 else ""
            raise card.fault(f"the included file{shown} is missing; put it beside {self.path.name}")
        if found[0].resolve() in [path.resolve() for path in chain]:
            raise card.fault("the files include each other in a cycle; remove this *Include")
        if len(chain) > _MAX_DEPTH:
            raise card.fault(f"the includes are over {_MAX_DEPTH} deep; join some of the files")
        return found[0]


def _plain(word: str) -> str:
    return "".join(word.split()).lower()


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Without comments, and with each keyword on one line."""
    start, keyword = 0, list[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if not (line := line.strip()) or line.startswith("**"):
            continue
        # Some programs end a keyword line with a comma, and go on with data.
        if keyword and not (keyword[-1].endswith(",") and _PARAMETER.match(line)):
            yield start, "".join(keyword)
            keyword = []
        if line.startswith("*"):
            start, keyword = number, [line]
        elif keyword:
            keyword.append(line)
        else:
            yield number, line
    if keyword:
        yield start, "".join(keyword)
