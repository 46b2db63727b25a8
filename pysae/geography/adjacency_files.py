"""Lists of neighbours that are not tables: GAL, and the Census Bureau's tab layout."""

import re
from collections import Counter
from collections.abc import Sequence

from pysae.errors import InputError, listing
from pysae.geography.edges import graph_of_edges
from pysae.geography.graph import Graph
from pysae.geography.matching import are_row_numbers
from pysae.tables.formats.text import decode

_CENSUS_LINE = re.compile(r"[^\t]*\t(\d{5})?\t[^\t]*\t(\d{5})\s*")
_GAL_HEADER = re.compile(r"\s*(?:(\d{1,9})|0[ \t]+(\d{1,9})(?:[ \t][^\r\n]*)?)[ \t]*[\r\n]")


def adjacency_graph(content: bytes, name: str) -> Graph | None:
    """None if the file is in neither format."""
    start = content[:1000].removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    if _CENSUS_LINE.fullmatch(start.partition("\n")[0]):
        return _census_tabs(content, name)
    if _GAL_HEADER.match(start) or name.casefold().endswith(".gal"):
        return _gal(decode(content, name), name)
    return None


def census_graph(counties: Sequence[str], neighbours: Sequence[str], name: str) -> Graph:
    """The Bureau lists a county among its own neighbours, which needs no note."""
    others = ["" if a == b else b for a, b in zip(counties, neighbours, strict=True)]
    return graph_of_edges(counties, others, None, name)


def _census_tabs(content: bytes, name: str) -> Graph:
    county, counties, neighbours = "", [], []
    # The names are in no one encoding, and only the codes are used.
    for number, line in enumerate(content.splitlines(), 1):
        if not line.strip():
            continue
        found = _CENSUS_LINE.fullmatch(line.decode("latin-1"))
        if not found or not (county := found[1] or county):
            raise InputError(
                f"Line {number} of {name} is not as in the Census Bureau's county adjacency file: "
                "a name, a code, a neighbour's name and its code, between tabs. Get a whole copy."
            )
        counties.append(county)
        neighbours.append(found[2])
    return census_graph(counties, neighbours, name)


def _gal(text: str, name: str) -> Graph:
    if not (header := _GAL_HEADER.match(text)):
        raise InputError(f"{name} does not start as GAL does, with the number of areas. Add it.")
    lines = [(k, line.split()) for k, line in enumerate(text.splitlines(), 1) if line.strip()][1:]
    entries = _gal_entries(lines, name)
    ids, n_areas = Counter(area for area, _ in entries), int(header[1] or header[2])
    if repeated := [area for area, count in ids.items() if count > 1]:
        raise InputError(f"{name} has more than one entry for {listing(repeated)}. Keep one.")
    if len(ids) != n_areas:
        raise InputError(
            f"{name} has {len(ids):,} areas, but its first line says {n_areas:,}. Get a whole copy."
        )
    areas = [area for area, others in entries for _ in others or [""]]
    neighbours = [other for _, others in entries for other in others or [""]]
    if unknown := sorted(set(neighbours) - {"", *ids}):
        raise InputError(
            f"{name} has {listing(unknown)} among the neighbours, but no entry for them. Add one."
        )
    notes = []
    if are_row_numbers(ids):
        notes.append(
            f"{name} numbers its areas from {min(ids, key=int)} to {max(ids, key=int)}. These are "
            "matched to the table's area labels, not its rows: check that both number them alike."
        )
    return graph_of_edges(areas, neighbours, None, name, notes)


def _gal_entries(lines: list[tuple[int, list[str]]], name: str) -> list[tuple[str, list[str]]]:
    """An area's id and count, then a line of its neighbours unless it has none."""
    entries, remaining = [], iter(lines)
    for number, words in remaining:
        is_entry = len(words) == 2 and words[1].isdecimal()
        others = next(remaining, (0, []))[1] if is_entry and words[1] != "0" else []
        if is_entry and str(len(others)) == words[1]:
            entries.append((words[0], others))
        elif all(each[1:2] == [str(len(each) - 2)] for _, each in lines):
            raise InputError(
                f"{name} is an INLA graph, which has positions and no labels. Areas are never "
                "matched by position: give a table of area and neighbour, or the polygons."
            )
        else:
            raise InputError(
                f"Line {number} of {name} is not GAL: an area's id and its number of neighbours, "
                "then a line with that many ids. Correct it, or give a table of area and neighbour."
            )
    return entries
