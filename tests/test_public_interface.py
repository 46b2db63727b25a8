"""What each release offered, in ``tests/saved/interface.json``, is still offered."""

import inspect
import json
from pathlib import Path

import pytest
import typer

import pysae
from pysae.cli.app import app
from pysae.engines import chosen_engine
from tests.support.cases import CASES, frame_for, model_for, prepare

RELEASED = json.loads((Path(__file__).parent / "saved/interface.json").read_text())


def public(path):
    found = pysae
    for name in path.split("."):
        found = getattr(found, name)
    return found


@pytest.mark.quick
def test_every_name_takes_its_arguments_in_their_order_with_their_defaults():
    for path, released in RELEASED["python"].items():
        member = public(path)
        if released is None:
            continue
        now = inspect.signature(member).parameters
        by_position = [
            name for name, each in now.items() if each.kind == each.POSITIONAL_OR_KEYWORD
        ]
        assert by_position[: len(released["positional"])] == released["positional"], path
        defaults = {name: repr(now[name].default) for name in released["defaults"]}
        # "auto" is "embedded" for the released models, but for panels of over 2,000 rows.
        assert {k: v.replace("'auto'", "'embedded'") for k, v in defaults.items()} == released[
            "defaults"
        ]
        required = [n for n, p in now.items() if p.default is p.empty and p.kind != p.VAR_KEYWORD]
        assert set(required) <= set(released["required"]), path


def test_the_released_models_still_default_to_the_embedded_engine():
    released = [case for case in CASES.values() if not getattr(case, "groups", ())]
    assert {chosen_engine("auto", prepare(model_for(c), frame_for(c))) for c in released} == {
        "embedded"
    }
    assert pysae.fit(
        model_for(released[0]), frame_for(released[0]), method="reml", engine="embedded"
    ).converged


def test_every_command_takes_its_flags():
    commands = typer.main.get_command(app).commands
    for name, flags in RELEASED["commands"].items():
        assert set(flags) <= {flag for each in commands[name].params for flag in each.opts}, name


MODEL = '[[model]]\nmodel = "fh"\nformula = "y ~ 1"\narea = "a"\nse = "s"\ntable = "t.csv"\n'
SECTIONS = {
    "top": "",
    "aggregate": MODEL + "[aggregate]\n",
    "benchmark": MODEL + "[benchmark]\n",
    "truth": MODEL + "[truth]\n",
    "comparator": MODEL + '[[comparator]]\nname = "c"\n',
    "tables": "[tables.t]\n",
    "join": MODEL.replace("t.csv", "t") + '[tables.t]\ntable = "t.csv"\n[[tables.t.join]]\n',
    "composite": MODEL + "[model.composite]\n",
    "from_census": MODEL + "[model.from_census]\n",
}


def valid_keys(cli, text):
    Path("t.csv").write_text("a,y,s\np,1,1\n")
    Path("study.toml").write_text(text + "no_such_key = 1\n")
    listed = cli("run", "study.toml", "--out", "out").err.partition("The valid ones are ")[2]
    return set(listed.strip(".\n").replace(" and ", ", ").split(", "))


def test_every_study_key_is_known(cli):
    for section, keys in RELEASED["study"].items():
        assert set(keys) <= valid_keys(cli, SECTIONS[section]), section
    for name, keys in RELEASED["models"].items():
        assert set(keys) <= valid_keys(cli, f'[[model]]\nmodel = "{name}"\n'), name


def test_every_model_section_key_is_taken(cli):
    Path("t.csv").write_text("a,y,s\np,1,1\nq,2,1\nr,5,1\n")
    keys = 'name = "m"\nmethod = "reml"\nengine = "embedded"\nseed = 1\nchains = 4\ndraws = 10\n'
    keys += (
        'where = {}\nencoding = "utf-8"\ndecimal = "."\nheader_row = 1\nmissing = []\nsheet = "s"'
    )
    Path("study.toml").write_text(MODEL + keys)
    assert cli("export", "study.toml", "--out", "out").status == 0
