"""Stan source from the hand-written files and the templates, as one self-contained text."""

import re
from textwrap import indent
from typing import Any

import jinja2

from pysae.resources import resource


def hand_written(name: str) -> str:
    return _with_includes(resource("stan", name).read_text(encoding="utf-8"))


def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(resource("templates")),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    return environment.get_template(name)


def rendered(name: str, switches: dict[str, Any]) -> str:
    return _with_includes(_template(name).render(switches))


def sections(name: str, settings: dict[str, Any]) -> dict[str, str]:
    """The texts that a part's template sets, by name."""
    found = vars(_template(name).make_module(settings))
    return {key: text for key, text in found.items() if not key.startswith("_")}


def _with_includes(source: str) -> str:
    # One text serves the build cache, which is keyed by content, and export alike.
    return re.sub(
        r"^#include (\S+)$",
        lambda match: indent(hand_written(match[1]), "  "),
        source,
        flags=re.MULTILINE,
    )
