"""The one lookup for Stan files, templates and bundled data."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent


def resource(*parts: str) -> Path:
    """A path under ``stan``, ``templates`` or ``data``."""
    # A checkout keeps them beside the package, a wheel inside it.
    beside = _PACKAGE.parent / "pyproject.toml"
    bundled = _PACKAGE / "_bundled"
    root = beside.parent if beside.is_file() and not bundled.is_dir() else bundled
    return root.joinpath(*parts)
