"""A file's bytes, within the size limit and out of any archive."""

import bz2
import gzip
import io
import lzma
import zipfile
import zlib
from pathlib import Path
from typing import Any

from pysae.errors import InputError, ReadingError, listing

MAX_FILE_BYTES = 2**30
_COMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            require_size(path.stat().st_size, str(path))
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    require_size(len(content), str(path))
    return content


def require_size(size: int, name: str) -> None:
    if size > MAX_FILE_BYTES:
        raise InputError(
            f"{name} holds more than the limit of 1 GiB. Keep only the columns you need."
        )


def unpacked(content: bytes, name: str, sheet: str | None) -> tuple[bytes, str | None]:
    """What a compressed file holds, and what is left of ``sheet`` once it has chosen in a zip."""
    try:
        for mark, library in _COMPRESSORS.items():
            if content.startswith(mark):
                content = library.open(io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
                require_size(len(content), name)
        if content.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(content)):
            return _member(zipfile.ZipFile(io.BytesIO(content)), name, sheet) or (content, sheet)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error) as error:
        raise InputError(f"Cannot unpack {name} ({error}). Get a whole copy of it.") from error
    return content, sheet


def _member(
    archive: zipfile.ZipFile, name: str, sheet: str | None
) -> tuple[bytes, str | None] | None:
    """None for a workbook, which is a zip too."""
    require_size(sum(part.file_size for part in archive.infolist()), name)
    # macOS adds a hidden companion to each file.
    files = [n for n in archive.namelist() if not n.endswith("/") and Path(n).name[0] != "."]
    if not files or {"[Content_Types].xml", "mimetype"} & set(files):
        return None
    for file in files:
        if sheet is not None and f"{sheet}/".startswith(f"{file}/"):
            return archive.read(file), sheet[len(file) + 1 :] or None
    if len(files) == 1:
        return archive.read(files[0]), sheet
    raise ReadingError(
        f"{name} holds {listing(files, most=20)}. Choose one with sheet; for a sheet of a workbook "
        "in it, write FILE/SHEET."
    )
