"""Labels that are likely not what they seem: one thing spelt twice, or a total among areas."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence

from pysae.cautions import caution
from pysae.errors import listing
from pysae.tables.cells import composed
from pysae.tables.states import FIPS_BY_NAME, POSTAL_BY_FIPS

_CODE = re.compile(r"0*(\d+?)(\.0+)?")
_TOTAL = re.compile(
    r"((grand|sub)[ -]?)?totale?s?\b.*|.*\b(sub-?)?totals?\)?|overall|sum|average|national"
    r"|nationwide|all( (areas|states|counties|districts|regions|provinces))?|insgesamt|ensemble",
    re.IGNORECASE,
)
_EVERYONE = re.compile(
    r"all (ages|races|sexes|persons|people)|both( sexes)?|persons", re.IGNORECASE
)


def spelt_twice(labels: Iterable[str]) -> list[list[str]]:
    """Labels that differ only in leading zeros, a final ".0", case, spacing or Unicode's form."""
    alike = defaultdict(list)
    for text in dict.fromkeys(labels):
        code = _CODE.fullmatch(text)
        alike[code[1] if code else " ".join(composed(text).casefold().split())].append(text)
    return sorted(sorted(each) for each in alike.values() if len(each) > 1)


def in_words(spellings: Sequence[Sequence[str]], column: str) -> str:
    more = f", and {len(spellings) - 1} more such" if spellings[1:] else ""
    kind = "leading zeros" if spellings[0][0][:1] == "0" else "how they are written"
    return f"{column} has labels that differ only in {kind}: {listing(spellings[0])}{more}."


def warn_of_spellings(labels: Iterable[str], column: str) -> None:
    if spellings := spelt_twice(labels):
        caution(
            f"{in_words(spellings, column)} They are kept apart. If they are one, spell them alike."
        )


def warn_of_totals(areas: Sequence[str], column: str) -> None:
    totals = [text for text in areas if not text.isdigit() and _TOTAL.fullmatch(text)]
    totals += _larger_by_code(areas)
    if 0 < len(totals) < len(areas):
        caution(
            f"{column} has {listing(map(repr, totals))}, which seems to be a total and not an "
            "area. Remove such rows, or the other areas are counted twice."
        )


def warn_of_total_subgroup(subgroups: Sequence[str], column: str) -> None:
    totals = [text for text in subgroups if _TOTAL.fullmatch(text) or _EVERYONE.fullmatch(text)]
    if 0 < len(totals) < len(subgroups):
        caution(
            f"{column} has {listing(map(repr, totals))}, which seems to be a total and not a "
            "subgroup. Remove such rows, or the others are counted twice. An aggregate of the fit "
            "gives the total."
        )


def _larger_by_code(areas: Sequence[str]) -> list[str]:
    """Nations, regions and states among their own parts, in the US's and the UK's codes."""

    def most(pattern: str) -> bool:
        some = areas[:: len(areas) // 500 + 1]
        return sum(bool(re.fullmatch(pattern, text)) for text in some) > 0.75 * len(some)

    if most("|".join([*FIPS_BY_NAME, *POSTAL_BY_FIPS.values()])):
        return [text for text in areas if text.upper() in ("UNITED STATES", "US", "USA", "U.S.")]
    if most(r"[0-7]?\d{3}[13579]"):
        states = {text.zfill(5)[:2] for text in areas if not text.endswith("000")} | {"00"}
        return [
            t for t in areas if re.fullmatch(r"\d\d000", t.zfill(5)) and t.zfill(5)[:2] in states
        ]
    if most(geo_id := r"\d{3}\w{4}US\d*"):
        finest = max(len(text) for text in areas)
        return [text for text in areas if len(text) < finest and re.match(geo_id, text)]
    if most(r"[EKNSW]\d{8}") and not most(larger := r"(K0\d|[ENSW]92|E12)\d{6}"):
        return [text for text in areas if re.fullmatch(larger, text)]
    return []
