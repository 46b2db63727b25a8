"""Stan source from the hand-written files and the templates, as one self-contained text."""

import re
from textwrap import indent
from typing import Any

import jinja2

from pysae.resources import resource


def hand_written(name: str) -> str:
    return _with_includes(resource("stan", name).read_text(encoding="utf-8"))


def rendered(name: str, switches: dict[str, Any]) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return _with_includes(environment.get_template(name).render(switches))


def _with_includes(source: str) -> str:
    # One text serves the build cache, which is keyed by content, and export alike.
    return re.sub(
        r"^#include (\S+)$",
        lambda match: indent(hand_written(match[1]), "  "),
        source,
        flags=re.MULTILINE,
    )
