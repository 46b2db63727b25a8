"""Stan source from hand-written files and templates, as one self-contained text."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from jinja2 import nodes
from jinja2.ext import Extension
from jinja2.lexer import Token, TokenStream
from jinja2.sandbox import ImmutableSandboxedEnvironment

from pysae.errors import InputError, listing
from pysae.resources import resource

_SUFFIXES = (".stan", ".stanfunctions", ".jinja")
_SECTIONS = (
    *("functions", "data", "transformed_data", "parameters", "transformed_parameters"),
    *("term", "along_design", "row_variance", "row_covariance", "density", "generated_quantities"),
)
_INCLUDE = re.compile(r"""\s*#include\s+["'<]?([^\s"'>]+)["'>]?\s*(//.*)?""")
_NOT_CODE = re.compile(r'"[^"\n]*"|//[^\n]*|/\*.*?\*/', re.DOTALL)
_MARK = re.compile("\0(.*?)\0")


@dataclass(frozen=True)
class Source:
    """``origins`` has each line's file and number, where the user wrote it."""

    text: str
    origins: tuple[str | None, ...]

    @property
    def code(self) -> str:
        """Without comments or strings; lines keep their numbers."""
        return _code(self.text)


def _code(text: str) -> str:
    return _NOT_CODE.sub(lambda match: " " + "\n" * match[0].count("\n"), text)


def _require_used(template: str, names: Iterable[str], known: Collection[str]) -> None:
    if unused := [name for name in names if name not in known]:
        raise InputError(
            f"{template} sets {listing(unused)}, which the program would not use. Use "
            f"{listing(sorted(known), len(known), 'or')}."
        )


class _LineMarks(Extension):
    """Ends each line that a user's template writes with its file and number."""

    def filter_stream(self, stream: TokenStream) -> Iterator[Token]:
        for token in stream:
            if token.type == "data" and stream.filename:
                *ended, rest = token.value.split("\n")
                numbered = enumerate(ended, token.lineno)
                text = "".join(f"{line}\0{stream.filename}, line {n}\0\n" for n, line in numbered)
                token = token._replace(value=text + rest)
            yield token


class Templates(jinja2.BaseLoader):
    """The bundled files, and any in a user's ``folder``.

    Those may be someone else's, so they run in a sandbox and can read nothing outside the folder.
    """

    def __init__(
        self, folder: Path | None = None, marks_lines: bool = False, language: str = "stan"
    ) -> None:
        self._folder, self._language = folder, language
        self.files: list[Path] = []
        self._environment = ImmutableSandboxedEnvironment(
            loader=self,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            keep_trailing_newline=True,
            extensions=[_LineMarks] * marks_lines,
        )

    def _own(self, name: str) -> Path | None:
        if self._folder is None:
            return None
        path = self._folder / name
        if (
            not path.resolve().is_relative_to(self._folder.resolve())
            or path.suffix not in _SUFFIXES
        ):
            raise InputError(
                f"A program cannot include {name}. It may include only Stan and Jinja files from "
                "its own folder or below, and those of pysae."
            )
        return path if path.is_file() else None

    def _read(self, name: str, *bundled: str) -> tuple[str, str | None]:
        """The text, and its path if it is the user's. Theirs wins, but for ``pysae:name``."""
        if not (path := None if name.startswith("pysae:") else self._own(name)):
            packaged = resource(*bundled, name.removeprefix("pysae:"))
            if (
                not packaged.resolve().is_relative_to(resource(*bundled).resolve())
                or not packaged.is_file()
            ):
                raise InputError(f"There is no {name} to include, beside the program or in pysae.")
            return packaged.read_text(encoding="utf-8"), None
        self.files.append(path)
        try:
            return path.read_text(encoding="utf-8-sig"), str(path)
        except UnicodeError:
            raise InputError(f"{path} is not UTF-8 text. Save it as that.") from None

    def get_source(
        self, environment: jinja2.Environment, template: str
    ) -> tuple[str, str | None, None]:
        return *self._read(template, "templates", self._language), None

    def sections(self, name: str, settings: Mapping[str, Any]) -> dict[str, str]:
        """The texts that a part's template sets; a user's file of the same name resets some."""
        found: dict[str, str] = {}
        for each in [f"pysae:{name}", *[name] * bool(self._own(name))]:
            template = self._environment.get_template(each)
            try:
                module = template.make_module({"bundled": dict(found), **settings})
            except Exception:
                self._environment.handle_exception()  # Which gives the template's own line.
            own = {key: text for key, text in vars(module).items() if not key.startswith("_")}
            if each == name:
                _require_used(name, own, {*found, *_SECTIONS})
            found |= own
        return found

    def render(self, name: str, values: Mapping[str, Any]) -> str:
        return self._environment.get_template(name).render(values)

    def source(self, name: str, structure: Callable[["Templates"], Mapping[str, Any]]) -> Source:
        text = self.render(name, structure(self))
        origins: list[str | None] = [None] * len(text.split("\n"))
        if self._folder:
            self._require_known_blocks(name)
            twin = Templates(self._folder, marks_lines=True)
            marked = twin.render(name, structure(twin))
            if _MARK.sub("", marked) == text:
                origins = [next(iter(_MARK.findall(line)), None) for line in marked.split("\n")]
        return self._with_includes(text, origins, ())

    def _require_known_blocks(self, name: str) -> None:
        """Jinja drops a block that the extended template lacks."""
        tree = self._environment.parse(self._read(name, "templates", "stan")[0])
        match tree.find(nodes.Extends):
            case nodes.Extends(template=nodes.Const(value="plain/model.stan.jinja" as parent)):
                outer = [each.name for each in tree.body if isinstance(each, nodes.Block)]
                _require_used(name, outer, self._environment.get_template(parent).blocks)

    def hand_written(self, name: str, within: tuple[str, ...] = ()) -> Source:
        if name in within:
            raise InputError(f"{name} includes itself.")
        text, path = self._read(name, "stan")
        origins = [path and f"{path}, line {n}" for n in range(1, text.count("\n") + 2)]
        return self._with_includes(text, origins, (*within, name))

    def _with_includes(
        self, text: str, origins: list[str | None], within: tuple[str, ...]
    ) -> Source:
        """One text serves the build cache, export and a saved fit, and Stan opens no file."""
        lines, found = list[str](), list[str | None]()
        for line, code, origin in zip(
            text.split("\n"), _code(text).split("\n"), origins, strict=True
        ):
            if "#" not in code:
                lines.append(line)
                found.append(origin)
                continue
            if not (match := _INCLUDE.fullmatch(line)):
                raise InputError(
                    f"{origin or line}: # may only start an #include, on a line of its own. "
                    "Comments start with //."
                )
            included = self.hand_written(match[1], within)
            lines += [f"  {each}".rstrip() for each in included.text.split("\n")]
            found += included.origins
        return Source("\n".join(lines), tuple(found))


BUNDLED = Templates()


def hand_written(name: str) -> str:
    return BUNDLED.hand_written(name).text


def rendered(name: str, switches: Mapping[str, Any]) -> str:
    return BUNDLED.source(name, lambda _: switches).text
