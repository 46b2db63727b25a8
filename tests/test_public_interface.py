"""What each release offered, in ``tests/saved/interface.json``, is still offered."""

import json
from pathlib import Path

import pytest

import pysae
from pysae.engines import chosen_engine
from tests.support import outputs
from tests.support.cases import CASES, frame_for, model_for, prepare
from tests.support.interface import MODEL, PARTS, breaches

RELEASED = json.loads((Path(__file__).parent / "saved/interface.json").read_text())


# To be quick, the fits have too few draws to converge.
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "part", [pytest.param(p, marks=[pytest.mark.slow] * p.startswith("outputs")) for p in PARTS]
)
def test_all_that_was_released_is_offered(part, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(breaches(RELEASED[part], PARTS[part]())) == []


@pytest.mark.filterwarnings("ignore")
def test_the_agencies_tables_keep_their_columns(shared):
    now = outputs.of_agencies(shared / "data/agency_files")
    assert list(breaches(RELEASED["outputs of agencies"], now)) == []


@pytest.mark.parametrize(
    ("change", "is_breach"),
    [
        ({"positional": ["a", "b", "c"], "names": ["q", "p"], "required": []}, False),
        ({"defaults": {"b": "1", "c": "None"}, "columns": ["x", "y", "z"]}, False),
        ({"positional": ["a", "c", "b"]}, True),
        ({"required": ["a", "b"]}, True),
        ({"defaults": {"b": "2"}}, True),
        ({"defaults": {}}, True),
        ({"columns": ["y", "x"]}, True),
        ({"names": ["q"]}, True),
    ],
)
def test_an_addition_is_no_breach_but_any_other_change_is(change, is_breach):
    released = {"positional": ["a", "b"], "required": ["a"], "defaults": {"b": "1"}}
    released |= {"columns": ["x", "y"], "names": ["p"]}
    assert bool(list(breaches(released, released | change))) == is_breach


@pytest.mark.slow
def test_the_released_models_still_default_to_the_embedded_engine():
    released = [case for case in CASES.values() if not getattr(case, "groups", ())]
    assert {chosen_engine("auto", prepare(model_for(c), frame_for(c))) for c in released} == {
        "embedded"
    }
    assert pysae.fit(
        model_for(released[0]), frame_for(released[0]), method="reml", engine="embedded"
    ).converged


def test_every_model_section_key_is_taken(cli):
    Path("t.csv").write_text("a,y,s\np,1,1\nq,2,1\nr,5,1\n")
    keys = 'name = "m"\nmethod = "reml"\nengine = "embedded"\nseed = 1\nchains = 4\ndraws = 10\n'
    keys += (
        'where = {}\nencoding = "utf-8"\ndecimal = "."\nheader_row = 1\nmissing = []\nsheet = "s"'
    )
    Path("study.toml").write_text(MODEL + keys)
    assert cli("export", "study.toml", "--out", "out").status == 0


@pytest.mark.parametrize("key", ["flags", "parentheses", "percent", "program", "program_data"])
def test_a_model_section_key_is_known_though_its_value_is_wrong(key, cli):
    Path("t.csv").write_text("a,y,s\np,1,1\n")
    Path("study.toml").write_text(f"{MODEL}{key} = 1")
    refusal = cli("run", "study.toml", "--out", "out").err
    assert f"{key} must be" in refusal


def test_the_version_is_printed(cli):
    result = cli("--version")
    assert (result.status, result.out) == (0, f"pysae {pysae.__version__}\n")
