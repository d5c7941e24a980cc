"""The sections of a Gmsh file, and the numbers in them, as text or binary."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from fe_ibc.base.arrays import Floats, Ints
from fe_ibc.base.input_files import read_bytes
from fe_ibc.errors import InputError
from fe_ibc.meshing.formats.faults import cut_short, parse_numbers, unreadable, whole_numbers

_START = re.compile(rb"^(?:\xef\xbb\xbf)?[ \t]{0,20}\$([A-Za-z]\w{0,60})[ \t\r]{0,20}(\n|\Z)", re.M)
_ANY_END = re.compile(rb"\$End[A-Z][A-Za-z]{3,30}\s")


class Sections:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.bodies: dict[str, list[bytes]] = defaultdict(list)
        content, at = read_bytes(path), 0
        while found := _START.search(content, at):
            name = found[1].decode()
            end = content.find(b"$End" + found[1], found.end())
            if name.endswith("Orientations"):  # Neper's manual shortens their ends
                end = content.find(b"$End", found.end())
            if end < 0:
                if _ANY_END.search(content, found.end()):
                    raise unreadable(path, f"${name} has no $End{name}")
                raise cut_short(path, f"within ${name}")
            self.bodies[name].append(content[found.end() : end])
            at = end + 1

        words = self.words("MeshFormat")
        if len(words) < 3 or not re.fullmatch(r"2(\.[012])?|4(\.[01])?", words[0]):
            raise InputError(
                f"cannot read {path}: it is no Gmsh file of version 2.2, 4.0 or 4.1; "
                "save it as one of these"
            )
        self.version, self.binary = float(words[0]), words[1] != "0"
        order = ">" if b"\n\0\0\0\1" in self.bodies["MeshFormat"][0] else "<"
        size = "u4" if self.version == 4.1 and words[2] == "4" else "u8"
        self.types = {"int": f"{order}i4", "size": order + size, "float": f"{order}f8"}

    def text(self, name: str) -> str:
        body = b"".join(self.bodies.get(name, ()))
        try:
            return body.decode()
        except UnicodeDecodeError:
            return body.decode("latin-1")

    def words(self, name: str) -> list[str]:
        return self.text(name).split()

    def miscounted(self, name: str) -> InputError:
        return unreadable(self.path, f"${name} does not hold what its counts say")

    def numbers(self, name: str, body: bytes, as_text: bool = False) -> "Numbers":
        return Numbers(self, name, body, self.binary and not as_text)


class Numbers:
    """Read in turn. The kinds are "int", "size" and "float"."""

    def __init__(self, file: Sections, name: str, body: bytes, binary: bool) -> None:
        self._types, self._binary, self._at = file.types, binary, 0
        self.miscounted = file.miscounted(name)
        self._data: Any = body if binary else parse_numbers(body)
        if self._data is None:
            raise unreadable(file.path, f"${name} holds text where numbers belong")

    def rows(self, count: int, *columns: tuple[str, int]) -> list[Floats]:
        """`count` records. Each column has a kind and a width."""
        if self._binary:
            layout = np.dtype([(str(i), self._types[k], (n,)) for i, (k, n) in enumerate(columns)])
            records = np.frombuffer(self._data, layout, count, self._skip(count, layout.itemsize))
            parts = [records[str(i)] for i in range(len(columns))]
        else:
            ends = np.cumsum([width for _, width in columns]).tolist()
            start = self._skip(count, ends[-1])
            table = self._data[start : self._at].reshape(count, ends[-1])
            parts = [table[:, a:b] for a, b in zip([0, *ends], ends, strict=False)]
        return [
            part.astype(float) if kind == "float" else self._whole(part)
            for part, (kind, _) in zip(parts, columns, strict=True)
        ]

    def take(self, kind: str, count: int) -> Floats:
        return self.rows(count, (kind, 1))[0].ravel()

    def few(self, kind: str, count: int) -> list[int]:
        return self.take(kind, count).tolist()

    def one(self, kind: str) -> int:
        return self.few(kind, 1)[0]

    def listed(self, kind: str, count_kind: str = "size") -> list[int]:
        """A count, and then as many values."""
        return self.few(kind, self.one(count_kind))

    def remaining_ints(self) -> Ints:
        return self.take("int", (len(self._data) - self._at) // (4 if self._binary else 1))

    def finish(self) -> None:
        rest = self._data[self._at :]
        if len(rest.strip() if self._binary else rest):
            raise self.miscounted

    def _skip(self, count: int, width: int) -> int:
        start, self._at = self._at, self._at + count * width
        if count < 0 or self._at > len(self._data):
            raise self.miscounted
        return start

    def _whole(self, values: Floats) -> Ints:
        if (numbers := whole_numbers(values)) is None:
            raise self.miscounted
        return numbers
