"""XML documents, and the arrays in VTK's."""

import base64
import lzma
import re
import zlib
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers.expat import errors

import numpy as np

from fe_ibc.base.arrays import Floats
from fe_ibc.base.input_files import read_bytes
from fe_ibc.meshing.formats.faults import cut_short, parse_numbers, unreadable
from fe_ibc.meshing.formats.hdf5 import MAX_COMPRESSION

_ENDED_EARLY = (errors.XML_ERROR_NO_ELEMENTS, errors.XML_ERROR_UNCLOSED_TOKEN)
_UNPACKERS: dict[str, Any] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def parse_xml(path: Path, content: bytes) -> Element:
    try:
        return ElementTree.fromstring(content)
    except ElementTree.ParseError as error:
        if content.strip() and errors.messages[error.code] in _ENDED_EARLY:
            raise cut_short(path, f"at line {error.position[0]}") from None
        raise unreadable(path, f"it is not valid XML ({error})") from None


class VtkFile:
    def __init__(self, path: Path) -> None:
        self.path, content = path, read_bytes(path)
        self._allowance = 10 * MAX_COMPRESSION * len(content)
        self._appended, self._raw = b"", False
        # Raw appended data is no XML.
        if (start := content.find(b"<AppendedData")) >= 0:
            if (end := content.rfind(b"</AppendedData>")) < 0:
                raise cut_short(path, "within its appended data")
            tag, _, self._appended = content[start:end].partition(b"_")
            self._raw, content = b"raw" in tag, content[:start] + b"</VTKFile>"
        self.root = parse_xml(path, content)
        self._order: Any = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._word = self._dtype(self.root.get("header_type", "UInt32"))

    def array(self, element: Element | None, rows: int) -> Floats:
        """(rows, components)."""
        if element is None:
            raise unreadable(self.path, "it lacks the arrays of its points or cells")
        size = rows * int(element.get("NumberOfComponents") or 1)
        if element.get("format", "ascii") == "ascii":
            values = parse_numbers(element.text or "")
        else:
            kind = self._dtype(element.get("type", ""))
            content = self._content(element, size * kind.itemsize)
            values = np.frombuffer(content, kind, len(content) // kind.itemsize)
        if values is None or len(values) != size:
            name = element.get("Name", "")[:40]
            raise unreadable(self.path, f'the array "{name}" does not hold its {size:,} numbers')
        return values.reshape(rows, size // max(rows, 1))

    def _dtype(self, name: str) -> Any:
        if not re.fullmatch(r"U?Int(8|16|32|64)|Float(32|64)", name):
            raise unreadable(self.path, f'it has an array of the type "{name[:20]}"')
        return np.dtype(name.lower()).newbyteorder(self._order)

    def _content(self, element: Element, size: int) -> bytes:
        self._allowance -= max(size, 0)
        if self._allowance < 0:
            raise unreadable(self.path, "its counts are far larger than the file")
        if element.get("format") == "appended":
            stream = _Stream(self._appended, int(element.get("offset", 0)), not self._raw)
        else:
            stream = _Stream("".join((element.text or "").split()).encode(), 0, True)
        width, compressor = self._word.itemsize, self.root.get("compressor")

        def words(count: int) -> list[int]:
            return np.frombuffer(stream.read(count * width), self._word).tolist()

        if not compressor:
            return stream.read(words(1)[0])
        if compressor not in _UNPACKERS:
            raise unreadable(self.path, "only zlib and LZMA compression are supported")
        blocks = []
        for length in words(words(3)[0]):
            blocks.append(
                _UNPACKERS[compressor]().decompress(stream.read(length), max(size, 0) + 1)
            )
            if (size := size - len(blocks[-1])) < 0:
                break
        return b"".join(blocks)


class _Stream:
    """Bytes in turn. VTK's Base64 may be padded in its middle, after the header."""

    def __init__(self, source: bytes, at: int, encoded: bool) -> None:
        self._source, self._at, self._encoded, self._left = source, at, encoded, b""

    def read(self, count: int) -> bytes:
        found = self._left
        while len(found) < count and self._at < len(self._source):
            wanted = count - len(found)
            text = self._source[
                self._at : self._at + (-(-wanted // 3) * 4 if self._encoded else wanted)
            ]
            self._at += len(text)
            found += base64.b64decode(text) if self._encoded else text
        self._left = found[count:]
        return found[:count]
