"""The exports of CDC WONDER, whose footnotes say what their cells mean."""

import re
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from pysae.cautions import caution
from pysae.errors import listing
from pysae.tables.cells import labels_of
from pysae.tables.options import ReadOptions, as_list

_START = re.compile(rb'(\xef\xbb\xbf)?"?Notes"?[\t,]')
_FOOTNOTES = re.compile(rb'\n"?---"?[\t,\r]*\n"?Dataset: ')
_NO_VALUE = ("Missing", "Not Available", "Not Applicable")
_SUPPRESSED, _VITAL_EVENTS, _VITAL_THRESHOLD = "Suppressed", ("Deaths", "Births"), "10"


@dataclass(frozen=True)
class Wonder:
    name: str
    footnotes: str

    @classmethod
    def of(cls, content: bytes, name: str) -> Self | None:
        if not _START.match(content) or not (rule := _FOOTNOTES.search(content)):
            return None
        return cls(name, re.sub(r'["\s]+', " ", content[rule.start() :].decode("latin-1")))

    def without_totals(self, frame: pd.DataFrame) -> pd.DataFrame:
        is_total = pd.Series(labels_of(frame["Notes"]), frame.index) == "Total"
        if is_total.any():
            caution(
                f"What CDC WONDER marks as a total is left out, in row "
                f"{listing(frame.index[is_total])} of {self.name}."
            )
        return frame[~is_total]

    def options(self, frame: pd.DataFrame, given: ReadOptions) -> ReadOptions:
        """What the user has ``given`` comes first."""
        stated = re.search(r"suppressed[^.]*? (?:fewer|less) than (\d+)", self.footnotes)
        is_vital = any(each in frame for each in _VITAL_EVENTS)
        threshold = _VITAL_THRESHOLD if is_vital else stated and stated[1]
        said = {str(each).casefold() for each in (*as_list(given.missing), *given.censored)}
        own = {_SUPPRESSED: f"<{threshold}"} if threshold and "suppressed" not in said else {}
        missing = [*as_list(given.missing), *(t for t in _NO_VALUE if t.casefold() not in said)]
        return replace(given, missing=missing, censored={**own, **given.censored})

    def notes(self) -> tuple[str, ...]:
        patterns = {
            "a suppressed count": r"Show Suppressed: False|suppressed \w+ are hidden",
            "a count of zero": r"Show Zero Values: False|zero \w+ are hidden",
        }
        if not (hidden := [k for k, each in patterns.items() if re.search(each, self.footnotes)]):
            return ()
        note = (
            f"{self.name} was exported without any row that has {listing(hidden, joint='or')}. If "
            "areas are lacking, they are those with the fewest cases, so the estimates run high. "
            "Export it again, with Show Zero Values and Show Suppressed Values ticked."
        )
        return (note,)
