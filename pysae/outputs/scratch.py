"""A run's files before they are in place, and undoing what a run that died has left."""

import json
import shutil
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from pysae.errors import InputError
from pysae.outputs.ownership import checksum
from pysae.tables.writing import SCRATCH_PATTERN, scratch_folder

# A folder with no lock may be one that is only now being made, or is being saved into.
_UNLOCKED_SECONDS = 3600


class Scratch:
    """``new`` has the files to go into ``target``, and ``earlier`` copies of those that they oust.

    The journal is there only while they are being swapped.
    """

    def __init__(self, folder: Path) -> None:
        self.target, self.new, self.earlier = folder.parent, folder / "new", folder / "earlier"
        self._journal, self.lock = folder / "journal.json", folder / "lock"

    def swap(self, digests: Mapping[str, str | None]) -> None:
        """Each name gets the new file with that checksum, or none. A failure changes nothing."""
        self.earlier.mkdir()
        plan = {}
        for name, digest in digests.items():
            if existed := (self.target / name).exists():
                shutil.copy2(self.target / name, self.earlier / name)
            plan[name] = existed, digest
        self._journal.write_text(json.dumps(plan), encoding="utf-8")
        try:
            for name, (_, digest) in plan.items():
                if digest:
                    (self.new / name).replace(self.target / name)
                else:
                    (self.target / name).unlink(missing_ok=True)
        except BaseException as error:
            self._undo(plan)
            if isinstance(error, OSError):
                raise InputError(
                    f"Cannot replace {self.target / name}: {error.strerror}. The earlier results "
                    "are as they were. Close any program that has it open, or choose another --out."
                ) from error
            raise
        self._journal.unlink()

    def recover(self) -> None:
        with suppress(FileNotFoundError, ValueError, TypeError):
            self._undo(dict(json.loads(self._journal.read_bytes())))

    def _undo(self, plan: Mapping[str, tuple[bool, str | None]]) -> None:
        """A file that is no longer as the swap left it stays."""
        for name, (existed, digest) in plan.items():
            path = self.target / name
            if path.name != name or digest != (checksum(path) if path.is_file() else None):
                continue
            if (self.earlier / name).exists():
                (self.earlier / name).replace(path)
            elif not existed:
                path.unlink(missing_ok=True)


@contextmanager
def locked_scratch(target: Path) -> Iterator[Scratch]:
    """The system frees the lock however the process ends, which shows that the run is dead."""
    with scratch_folder(target) as folder:
        scratch = Scratch(folder)
        scratch.new.mkdir()
        lock = FileLock(scratch.lock, timeout=0)
        with suppress(OSError, NotImplementedError):  # Some network drives have no locks.
            lock.acquire()
        try:
            yield scratch
        finally:
            lock.release()


def clear_dead_runs(target: Path) -> None:
    for folder in target.glob(SCRATCH_PATTERN):
        scratch = Scratch(folder)
        with suppress(OSError, NotImplementedError):  # A live run's lock raises a TimeoutError.
            if folder.is_symlink() or not folder.is_dir():
                continue
            if scratch.lock.exists():
                with FileLock(scratch.lock, timeout=0):
                    scratch.recover()
            elif time.time() - folder.stat().st_mtime < _UNLOCKED_SECONDS:
                continue
            shutil.rmtree(folder)
