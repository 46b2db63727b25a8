"""Whether a point or a comma is the decimal mark, column by column."""

from dataclasses import dataclass, field


@dataclass
class DecimalMarks:
    """``given`` is the option, and ``usual`` what the kind of file suggests.

    ``shown`` has the marks that each column's cells need, and ``taken`` the one by which its
    unclear cells were read. Both grow as a file's blocks are read, so that no two blocks take one
    text for two numbers.
    """

    given: str | None
    usual: str | None
    shown: dict[str, set[str]] = field(default_factory=dict)
    taken: dict[str, str] = field(default_factory=dict)

    def note(self, column: str, marks: set[str]) -> None:
        self.shown[column] = self.shown.get(column, set()) | marks

    def certain(self, column: str) -> str | None:
        own = self.shown.get(column, set())
        own = own | {self.taken[column]} if own and column in self.taken else own
        return self.given or (next(iter(own)) if len(own) == 1 else None)

    def likely(self, column: str) -> str | None:
        """None where the evidence conflicts, or there is none."""
        if self.given or self.shown.get(column):
            return self.certain(column)
        marks = set[str]().union(*self.shown.values(), self.usual or (), self.taken.get(column, ()))
        return marks.pop() if len(marks) == 1 else None

    def is_borrowed(self, column: str) -> bool:
        """Whether only other columns, which may hold no numbers at all, say what the mark is."""
        return not (self.usual or self.certain(column)) and bool(self.likely(column))
