"""The README and the manual: their examples run, and their links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from epaopt import cli
from tests.builders import NETWORKS

ROOT = NETWORKS.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def beside_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(NETWORKS, "networks")


@pytest.mark.usefixtures("beside_the_examples")
def test_the_readme_shows_what_the_bundled_example_prints(capsys):
    Path("out").mkdir()
    [arguments] = re.findall(r"set -- (.*)", (ROOT / "scripts" / "run").read_text())
    assert cli.run(arguments.split()) == 0
    assert set(blocks("README.md", "text")[0].splitlines()) <= set(capsys.readouterr().out.splitlines())


@pytest.mark.usefixtures("beside_the_examples")
def test_the_commands_of_the_first_page_all_succeed():
    commands = "".join(blocks("docs/guide/first-design.md", "sh")).splitlines()
    assert [cli.run(shlex.split(command)[1:]) for command in commands] == [0] * 5
    assert all(Path(name).exists() for name in ("design.inp", "fire.inp", "fire.html", "from_study.inp"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
