"""Compiled libraries in a cache, which a crash or a full disk may have cut short."""

import os
import struct
from pathlib import Path


def is_whole(path: Path) -> bool:
    """Loading one that is not would end the process. An ELF file ends with a table."""
    try:
        with path.open("rb") as file:
            header = file.read(64)
            if len(header) < 64 or not header.startswith(b"\x7fELF\2\1"):
                return len(header) == 64 and any(header)  # another system's kind
            start, size, count = struct.unpack_from("<Q10xHH", header, 40)
            if start + size * count > os.fstat(file.fileno()).st_size:
                return False
            file.seek(start)
            return any(file.read(size * count))
    except OSError:
        return False


def damaged_libraries(folder: Path) -> list[Path]:
    return [path for path in folder.glob("*.so") if not is_whole(path)]
