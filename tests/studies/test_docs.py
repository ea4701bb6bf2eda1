"""Runs the examples of docs/reference/studies.md."""

import re
import shutil
from pathlib import Path

import pytest

from tests.builders import NETWORKS

pytestmark = pytest.mark.usefixtures("in_process")
PAGE = (NETWORKS.parent / "docs" / "reference" / "studies.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_commands_run_and_the_first_prints_what_the_page_shows(command):
    shutil.copytree(NETWORKS, "networks")
    Path("study.toml").write_text(blocks("toml")[0])
    ended = [command(line.removeprefix("epaopt ")) for line in "".join(blocks("sh")).splitlines()]
    assert [one.status for one in ended] == [0] * 4
    printed = [line.split()[:3] for line in ended[0].out.splitlines()]
    for line in blocks("text")[0].splitlines():
        assert line.split() in [cells[: len(line.split())] for cells in printed]
    assert Path("pressures/min_pressure-30m.inp").exists() and len(ended[2].answer["runs"]) == 2


def test_the_python_examples_run():
    names = {}
    for code in blocks("python"):
        exec(code, names)
    assert all(names[table].holds.all() for table in ("table", "curve", "options"))
    assert Path("mine.inp").exists()
