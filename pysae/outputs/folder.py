"""Replacing one run's files with another's: all of them or none, and nobody else's."""

import fnmatch
import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from pysae.errors import InputError, listing
from pysae.outputs import ownership
from pysae.outputs.scratch import clear_dead_runs, locked_scratch
from pysae.tables.writing import is_among, needing_room


@dataclass(frozen=True)
class OutputFolder:
    """A folder in which a command will write ``names``. Checked before any work is done.

    Files of an earlier run that match a pattern in ``superseded`` are removed, lest they be read as
    this run's.
    """

    path: Path
    names: Collection[str]
    force: bool
    inputs: Collection[Path] = ()
    superseded: Collection[str] = ()

    def __post_init__(self) -> None:
        nearest = next(each for each in (self.path, *self.path.absolute().parents) if each.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            raise InputError(
                f"{nearest} is not a folder that can be written. Choose another --out."
            )
        clear_dead_runs(self.path)
        self._doomed(self.names, ownership.own_files(self.path))

    def _doomed(self, names: Collection[str], own: Collection[str]) -> list[str]:
        """The files that writing ``names`` would replace or remove."""
        doomed = [name for name in names if os.path.lexists(self.path / name)]
        doomed += [
            n for each in self.superseded for n in fnmatch.filter(own, each) if n not in names
        ]
        if inputs := [name for name in doomed if is_among(self.path / name, self.inputs)]:
            raise InputError(
                f"The results would take the place of {listing(inputs)} in {self.path}, which "
                "this command reads. Choose another --out."
            )
        if foreign := [name for name in doomed if name not in own]:
            raise InputError(
                f"{self.path} already holds {listing(foreign)}, which pysae did not write, or "
                "which was changed since. Move or rename it, or choose another --out."
            )
        if doomed and not self.force:
            raise InputError(
                f"{self.path} already holds {listing(doomed)}. Choose another --out, or add "
                "--force to replace them."
            )
        return doomed

    @contextmanager
    def writing(self) -> Iterator[Path]:
        """Yields a scratch folder, whose files move into place once all are written."""
        with needing_room(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            with locked_scratch(self.path) as scratch:
                yield scratch.new
                # The folder may have changed while the work was done.
                own, files = ownership.own_files(self.path), sorted(scratch.new.iterdir())
                written = {path.name: ownership.checksum(path) for path in files}
                doomed = self._doomed(written, own)
                kept = {name: own[name] for name in own if name not in doomed}
                ownership.write_record(kept | written, scratch.new)
                removed = dict.fromkeys(name for name in doomed if name not in written)
                record = {ownership.RECORD: ownership.checksum(scratch.new / ownership.RECORD)}
                scratch.swap({**written, **removed, **record})
