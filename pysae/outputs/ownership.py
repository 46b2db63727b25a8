"""Which of a folder's files pysae can show that it wrote."""

import hashlib
import json
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from pysae.errors import InputError
from pysae.resources import resource
from pysae.results import storage
from pysae.tables.cells import to_number
from pysae.tables.reading import read_table

RECORD = ".pysae-files.json"


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_record(checksums: Mapping[str, str], folder: Path) -> None:
    (folder / RECORD).write_text(json.dumps(checksums, indent=2) + "\n", encoding="utf-8")


def own_files(folder: Path) -> dict[str, str]:
    """The checksum of each file that is as pysae left it."""
    if not folder.is_dir():
        return {}
    files = [path for path in folder.iterdir() if path.is_file() and not path.is_symlink()]
    try:
        recorded = dict(json.loads((folder / RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {path.name: checksum(path) for path in files if _has_our_form(path)}
    found = {path.name: checksum(path) for path in files if path.name in recorded}
    return {name: digest for name, digest in found.items() if digest == recorded[name]}


# A folder that has no record, such as one in format 1, is judged by the form of its files.
_SCORES = "arb,asrb,aab,asd,coverage,over_5_percent,.*,converged"
_SUMMARY = "estimate,sd,lower,upper,cv"
_RATES = "rate,rate_sd,rate_lower,rate_upper"
_LONE_HEADERS = {
    "comparison": _SCORES,
    "backtest": f"{_SCORES},problem|converged,problem",
    "sweep": "elpd,se,elpd_difference,se_difference,weight,.*,(problem|coverage)",
    "crosscheck": "quantity,engine,mean,sd,mcse,z,z_sd",
    "labels": "stan,quantity",
}
_RESULT_HEADERS = {
    "estimates": f"direct,direct_se,{_SUMMARY},in_sample(,smoothed_variance|,{_RATES}|,high_cv"
    "|,censored|,probability_over_1)*",
    "parameters": "parameter,mean,median,sd,lower,upper,rhat,ess_bulk",
    "changes": "change,sd,lower,upper,percent,percent_sd,percent_lower,percent_upper",
    "percent_changes": r"(?P<first>[^,]+),.*,(?P=first)-[^,]+(,[^,]+-[^,]+)*",
    "checks": "residual(,posterior_residual|,p_mean|,p_variance|,log_likelihood|,replicate|,share"
    "|,held_out|,shrinkage|,cv_reduction|,measure|,censored)*",
    "aggregates": f"{_SUMMARY},n_areas(,{_RATES})?",
    "benchmarked": f"{_SUMMARY},adjustment",
    "ranks": "(estimate|rate),rank,mean_rank,lower,upper",
    "exceedance": "(estimate|rate),probability",
}
_TEXTS = {
    "summary.json": rb'"converged": .*("pysae": |"comparison_notes": )',
    "crosscheck.json": rb'"verdict": .*"pysae": ',
    "report.html": rb"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src",
    "model.stan": rb"_to_user;",
    "data.json": rb'_to_user": \[',
}


def _has_our_form(path: Path) -> bool:
    with suppress(InputError, OSError):
        if path.name in _TEXTS:
            return bool(re.search(_TEXTS[path.name], path.read_bytes(), re.DOTALL))
        if path.name == "fit.nc":
            return bool(storage.read(path))
        if path.stem in _LONE_HEADERS:
            return _has_header(path, _LONE_HEADERS[path.stem])
        if path.stem in _RESULT_HEADERS:
            is_in_results = _has_our_form(path.with_name("summary.json"))
            is_in_results &= path.stem != "estimates" or _agrees_with_the_fit(path)
            return is_in_results and _has_header(path, f"({_RESULT_HEADERS[path.stem]})(,model)?")
        return _is_from_a_demo(path)
    return False


def _has_header(path: Path, ending: str) -> bool:
    with warnings.catch_warnings(action="ignore"):
        header = ",".join(read_table(path).frame.columns)
    return bool(re.search(f"(^|,)({ending})$", header))


def _agrees_with_the_fit(path: Path) -> bool:
    fits = storage.read(path.with_name("fit.nc")).values()
    with warnings.catch_warnings(action="ignore"):
        table = read_table(path).frame
        expected = np.hstack(
            [np.array([each.known["direct"], each.theta(0.5)["mean"]]) for each in fits]
        )
    found = [[to_number(cell) for cell in table.get(name, ())] for name in ("direct", "estimate")]
    is_whole = np.shape(found[0]) == np.shape(found[1]) == expected.shape[1:]
    return is_whole and np.allclose(found, expected, rtol=1e-9, atol=0, equal_nan=True)


def _is_from_a_demo(path: Path) -> bool:
    bundled = [each for each in resource("data").glob("*/*") if each.suffix == path.suffix]
    alike = [each for each in bundled if each.stat().st_size == path.stat().st_size]
    return any(each.read_bytes() == path.read_bytes() for each in alike)
