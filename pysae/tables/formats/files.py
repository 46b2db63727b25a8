"""A file's bytes, within the size limit and out of any archive."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

from pysae.errors import InputError, ReadingError, listing

MAX_FILE_BYTES = 2**30
_COMPRESSORS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ": lzma}
_DAMAGED = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.error)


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
            if re.match(mark, content):
                content = library.open(io.BytesIO(content)).read(MAX_FILE_BYTES + 1)
                require_size(len(content), name)
        if content.startswith(b"PK") and zipfile.is_zipfile(io.BytesIO(content)):
            return _member(zipfile.ZipFile(io.BytesIO(content)), name, sheet) or (content, sheet)
    except _DAMAGED as error:
        raise InputError(f"Cannot unpack {name} ({error}). Get a whole copy of it.") from error
    return content, sheet


@contextmanager
def opened(path: Path, name: str, sheet: str | None) -> Iterator[tuple[IO[bytes], bool]]:
    """A stream of what a file holds, of any size, and whether it was packed."""
    with ExitStack() as stack:
        try:
            stored = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from error
        try:
            file: IO[bytes] = stored
            start = stored.peek(8)
            for mark, library in _COMPRESSORS.items():
                if re.match(mark, start):
                    file = stack.enter_context(library.open(stored))
            if start.startswith(b"PK") and zipfile.is_zipfile(path):
                archive = stack.enter_context(zipfile.ZipFile(path))
                if chosen := _chosen(archive, name, sheet):
                    file = stack.enter_context(archive.open(chosen[0]))
            yield file, file is not stored
        except _DAMAGED as error:
            raise InputError(f"Cannot unpack {name} ({error}). Get a whole copy of it.") from error


def _member(
    archive: zipfile.ZipFile, name: str, sheet: str | None
) -> tuple[bytes, str | None] | None:
    require_size(sum(part.file_size for part in archive.infolist()), name)
    chosen = _chosen(archive, name, sheet)
    return chosen and (archive.read(chosen[0]), chosen[1])


def _chosen(
    archive: zipfile.ZipFile, name: str, sheet: str | None
) -> tuple[str, str | None] | None:
    """None for a workbook, which is a zip too."""
    # macOS adds a hidden companion to each file.
    files = [n for n in archive.namelist() if not n.endswith("/") and Path(n).name[0] != "."]
    if not files or {"[Content_Types].xml", "mimetype"} & set(files):
        return None
    for file in files:
        if sheet is not None and f"{sheet}/".startswith(f"{file}/"):
            return file, sheet[len(file) + 1 :] or None
    if len(files) == 1:
        return files[0], sheet
    raise ReadingError(
        f"{name} holds {listing(files, most=20)}. Choose one with sheet; for a sheet of a workbook "
        "in it, write FILE/SHEET."
    )
