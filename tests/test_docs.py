"""Every example in the manual runs, and every link and path in it leads somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh|toml|jinja)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.filterwarnings("error::pysae.ConvergenceWarning")
@pytest.mark.parametrize("page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=name)
def test_the_examples_run(page, cli, tmp_path, request, monkeypatch):
    # Or pysae doctor would spend minutes on a build, which the tests of CmdStan cover.
    monkeypatch.setenv("CMDSTAN", str(tmp_path / "absent"))
    shutil.copytree(ROOT / "data", tmp_path / "data")
    if page.name == "data.md":
        agency_files = request.getfixturevalue("shared") / "data/agency_files"
        shutil.copytree(agency_files, tmp_path, dirs_exist_ok=True)
    names = {"__name__": "__main__"}
    for language, code in BLOCK.findall(page.read_text()):
        if language == "python":
            exec(compile(code, name(page), "exec"), names)
        elif language in ("toml", "jinja"):
            (path := Path(code.split()[1])).parent.mkdir(exist_ok=True)
            path.write_text(code)
        else:
            for line in code.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(line)
                result = cli(*arguments)
                assert (program, result.status) == ("pysae", 0), result.err
    if page.name == "programs.md":
        assert "area_effect ~ student_t" in names["fits"]["t"].diagnostics()["program"]["source"]
    if page.name == "tutorial.md":
        assert "Converged" in Path("out/counties/report.html").read_text()
        assert (~names["fit"].estimates().in_sample).sum() == 17


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_and_paths_exist(page):
    text = page.read_text()
    for target, anchor in re.findall(r"\]\(([\w./-]+)#?([\w-]*)\)", text):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
            assert anchor in [each.lower().replace(" ", "-") for each in headings]
    for path in re.findall(r"`((?:pysae|stan|templates|tests|data|benchmarks)/[\w./-]+)`", text):
        assert (ROOT / path).exists(), path
