"""A column of text, tested and converted as a whole by Arrow."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from pysae.arrays import Floats, Mask
from pysae.errors import InputError

TEXT = pd.StringDtype("pyarrow")
PLAIN_PATTERN = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_DIGITS = b"0123456789"
# Unicode's other spaces start and end with bytes beyond ASCII.
_MAY_BE_SPACE = bytes([*range(1, 33), *range(128, 256)])


def _is_among(content: NDArray[np.uint8], letters: bytes) -> Mask:
    table = bytearray(256)
    for each in letters:
        table[each] = 1
    return np.frombuffer(bytearray(content).translate(table), dtype=bool)


def holds_text(cells: "pd.Series[Any]") -> bool:
    return cells.dtype.kind == "O" and not isinstance(cells.dtype, pd.CategoricalDtype)


class TextColumn:
    """``texts`` has the cells that are plain text, and is empty for the ``others``."""

    def __init__(self, cells: "pd.Series[Any]") -> None:
        self.cells, self.others = cells, dict[int, Any]()
        texts: Any = cells.array
        if not isinstance(cells.dtype, pd.StringDtype):
            texts = cells.tolist()
            self.others = {k: cell for k, cell in enumerate(texts) if type(cell) is not str}
            for k in self.others:
                texts[k] = ""
        try:
            texts = pa.array(texts, pa.large_string())
        except UnicodeError as error:
            raise InputError(f"{cells.name} has text that is not Unicode. Correct it.") from error
        texts = texts.combine_chunks() if isinstance(texts, pa.ChunkedArray) else texts
        self.texts = texts.fill_null("") if texts.null_count else texts

    @cached_property
    def _offsets(self) -> NDArray[np.int64]:
        """Where each cell starts in Arrow's buffer, and where the last one ends."""
        if not (n := len(self.texts)):
            return np.zeros(1, np.int64)
        return np.frombuffer(self.texts.buffers()[1], np.int64, n + 1, 8 * self.texts.offset)

    @cached_property
    def _bytes(self) -> bytes:
        content = self.texts.buffers()[2]
        return bytes(content[self._offsets[0] : self._offsets[-1]]) if content else b""

    def has(self, letters: str) -> bool:
        """Whether any cell has any of them."""
        return any(each.encode() in self._bytes for each in letters)

    @cached_property
    def is_empty(self) -> Mask:
        return np.asarray(self._offsets[1:] == self._offsets[:-1])

    @cached_property
    def _ends(self) -> list[NDArray[np.uint8]]:
        """Each cell's first byte and its last; 0 if it has none."""
        content, offsets = np.frombuffer(self._bytes or b"\0", np.uint8), self._offsets
        places = offsets[:-1] - offsets[0], offsets[1:] - (offsets[0] + 1)
        return [content.take(each, mode="clip") * ~self.is_empty for each in places]

    def starts_with(self, letters: bytes) -> Mask:
        """With any of them. This is far quicker than a pattern, so it narrows a search."""
        return _is_among(self._ends[0], letters)

    def matching(self, pattern: str, among: Mask | None = None) -> Mask:
        """The cells that a pattern of RE2's matches whole."""
        found = np.zeros(len(self.texts), dtype=bool)
        if among is None or among.any():
            texts = self.texts if among is None or among.all() else self.texts.filter(among)
            matches = pc.match_substring_regex(texts, f"(?s)^(?:{pattern})$")
            found[... if among is None else among] = matches.to_numpy(zero_copy_only=False)
        return found

    def spelt_as(self, words: Collection[str], among: Mask) -> Mask:
        """Whatever their case, and the spaces round them. The words are in lower case."""
        found = np.zeros(len(self.texts), dtype=bool)
        initials = "".join(word[:1] for word in words).encode()
        among = among & self.starts_with(initials + initials.upper() + _MAY_BE_SPACE + b"\0")
        if among.any():
            texts = pc.ascii_lower(pc.utf8_trim_whitespace(self.texts.filter(among)))
            known = pa.array(list(words), pa.large_string())
            found[among] = pc.is_in(texts, known).to_numpy(zero_copy_only=False)
        return found

    def distinct(self, chosen: Mask) -> list[str]:
        return pc.unique(self.texts.filter(chosen)).to_pylist() if chosen.any() else []

    @cached_property
    def plain(self) -> Floats:
        """The value of each cell that is a plain number, and NaN for the rest."""
        values = np.full(len(self.texts), np.nan)
        chosen = self.starts_with(_DIGITS + b"+-.") & _is_among(self._ends[1], _DIGITS + b".")
        texts = self.texts if chosen.all() else self.texts.filter(chosen)
        content = texts.buffers()[2] if chosen.any() else b""
        if not bytes(content).translate(None, _DIGITS + b".eE-"):
            with suppress(pa.ArrowInvalid):
                # A cast that fails takes long, so a few cells are tried first.
                texts[:100].cast(pa.float64())
                values[chosen] = texts.cast(pa.float64()).to_numpy()
                return values
        chosen = self.matching(PLAIN_PATTERN, chosen)
        texts = self.texts.filter(chosen)
        try:
            values[chosen] = texts.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            values[chosen] = list(map(float, texts.to_pylist()))
        return values

    @cached_property
    def is_plain(self) -> Mask:
        return ~np.isnan(self.plain)

    @cached_property
    def is_zero_padded(self) -> Mask:
        chosen = self.starts_with(b"0") & (np.diff(self._offsets) > 1)
        second = np.frombuffer(self._bytes, np.uint8)[
            self._offsets[:-1][chosen] - self._offsets[0] + 1
        ]
        chosen[chosen.copy()] = _is_among(second, _DIGITS)
        return chosen

    def trimmed(self) -> "TextColumn":
        if not any(_is_among(each, _MAY_BE_SPACE).any() for each in self._ends):
            return self
        return self._with_texts(pc.utf8_trim_whitespace(self.texts))

    def substituted(self, pattern: str, new: str) -> "TextColumn":
        return self._with_texts(pc.replace_substring_regex(self.texts, pattern, new))

    def without(self, letter: str) -> "TextColumn":
        return (
            self._with_texts(pc.replace_substring(self.texts, letter, ""))
            if self.has(letter)
            else self
        )

    @cached_property
    def with_points(self) -> "TextColumn":
        """A point for each comma."""
        if not self.has(","):
            return self
        parts = self._offsets - self._offsets[0], self._bytes.replace(b",", b".")
        return self._with_texts(
            pa.LargeStringArray.from_buffers(len(self.texts), *map(pa.py_buffer, parts))
        )

    def _with_texts(self, texts: Any) -> "TextColumn":
        if texts.equals(self.texts):
            return self
        if isinstance(self.cells.dtype, pd.StringDtype):
            cells = pd.arrays.ArrowStringArray(texts).astype(self.cells.dtype)
            return TextColumn(pd.Series(cells, self.cells.index, name=self.cells.name))
        return self._with_cells(texts.to_numpy(zero_copy_only=False), self.others)

    def _with_cells(self, cells: Any, others: Mapping[int, Any]) -> "TextColumn":
        cells[list(others)] = np.fromiter(others.values(), object, len(others))
        return TextColumn(pd.Series(cells, self.cells.index, object, self.cells.name))

    def changed(self, texts: Mapping[str, Any], others: Mapping[int, Any]) -> "TextColumn":
        """With new cells for these texts, and for the others at these places."""
        others = {k: cell for k, cell in others.items() if cell is not self.others[k]}
        if not texts and not others:
            return self
        place = pc.index_in(self.texts, pa.array(list(texts), pa.large_string()))
        if not others and all(type(each) is str for each in texts.values()):
            new = pa.array(list(texts.values()), pa.large_string()).take(place)
            return self._with_texts(pc.coalesce(new, self.texts))
        cells, place = self.texts.to_numpy(zero_copy_only=False), place.fill_null(-1).to_numpy()
        cells[place >= 0] = np.fromiter(texts.values(), object, len(texts))[place[place >= 0]]
        return self._with_cells(cells, self.others | others)


Column: TypeAlias = "pd.Series[Any] | TextColumn"
