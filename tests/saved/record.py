"""At a release, record what later ones must keep: python -m tests.saved.record

It adds to interface.json, and saves a fit of each kind that the current format's folder lacks. It
replaces no fit, and stops if anything that was released is gone.
"""

import json
import warnings
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.common import SHARED
from pysae.results.fit import load_all
from pysae.results.storage import FORMAT_VERSION
from tests.support import outputs
from tests.support.answers import answers
from tests.support.fits import KINDS, WHOLE_FILES
from tests.support.interface import PARTS, breaches

HERE = Path(__file__).parent.resolve()


def as_lines(record, depth):
    """JSON with one entry on each line, down to this depth."""
    if not depth:
        return json.dumps(record)
    entries = (f"{json.dumps(key)}: {as_lines(value, depth - 1)}" for key, value in record.items())
    return "{\n  " + ",\n".join(entries).replace("\n", "\n  ") + "\n}"


def record_interface(agency_files):
    now = {name: part() for name, part in PARTS.items()}
    now["outputs of agencies"] = outputs.of_agencies(agency_files)
    if broken := list(breaches(json.loads((HERE / "interface.json").read_text()), now)):
        raise SystemExit("\n".join(broken))
    (HERE / "interface.json").write_text(as_lines(now, 2) + "\n")


def record_fits(folder):
    folder.mkdir(exist_ok=True)
    for name in [*KINDS, *WHOLE_FILES]:
        if (path := folder / f"{name}.nc").exists():
            continue
        if name in KINDS:
            KINDS[name].fitted(chains=2, draws=30).save(path)
        else:
            WHOLE_FILES[name](path)
        table = next(iter(load_all(path).values())).estimates()
        table[["estimate", "sd", "lower", "upper"]][:30].to_csv(
            path.with_suffix(".csv"), index=False
        )
    for path in folder.glob("*.nc"):
        if not path.with_suffix(".json").exists():
            found = {name: answers(fit) for name, fit in load_all(path).items()}
            path.with_suffix(".json").write_text(as_lines(found, 2) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    agency_files = SHARED.resolve() / "data/agency_files"
    with TemporaryDirectory() as scratch, chdir(scratch):
        record_interface(agency_files)
        record_fits(HERE / f"format_{FORMAT_VERSION}")
