"""Text as people save it, in any usual encoding."""

import codecs
import re
import unicodedata
import warnings
from pathlib import Path

from fe_ibc.base.input_files import read_bytes
from fe_ibc.errors import InputError, ModelWarning

MAX_TEXT_BYTES = 500_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, limit: int = MAX_TEXT_BYTES, any_encoding: bool = False) -> str:
    """A file's text with Unix line ends. Text that is not Unicode is taken as Windows-1252.

    `any_encoding` is for files of numbers, in which a stray letter does no harm.
    """
    raw = read_bytes(path, limit)
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if encoding is None and b"\0" in raw[:200]:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    for name in [encoding] if encoding else ["utf-8", "cp1252", *["latin-1"] * any_encoding]:
        try:
            text = raw.decode(name)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if name == "cp1252" and not any_encoding and re.search(r"[^\0-\x7f°µ²³\xa0]", text):
                note = (
                    f"{path} is not UTF-8 and is read as Windows-1252; if names look wrong, "
                    "save it as UTF-8"
                )
                warnings.warn(note, ModelWarning, stacklevel=2)
            text = re.sub(r"\r+\n|\r", "\n", text).rstrip("\x1a").replace("\ufeff", "")
            return unicodedata.normalize("NFC", text)
    raise InputError(f"{path} is not text in a known encoding; save it as UTF-8 text or CSV")
