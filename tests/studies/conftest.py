import json
import shutil
from dataclasses import dataclass

import pytest

from epaopt.cli import run
from epaopt.studies import runners
from epaopt.workers import Pool
from tests.builders import NETWORKS


@dataclass
class Ended:
    status: int
    out: str
    err: str

    @property
    def answer(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with two_loop.inp, net.inp (its spanning tree, quickly solved) and prices.csv."""
    lines = (NETWORKS / "two_loop.inp").read_text().splitlines(keepends=True)
    tree = [line for line in lines if line.split()[:3] not in (["4", "4", "5"], ["8", "7", "5"])]
    (tmp_path / "net.inp").write_text("".join(tree))
    shutil.copy(NETWORKS / "two_loop.inp", tmp_path)
    shutil.copy(NETWORKS / "two_loop_catalog.csv", tmp_path / "prices.csv")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def in_process(monkeypatch):
    """Cases run in the test's own process, which saves starting children."""
    monkeypatch.setattr(runners, "Pool", lambda size, setup: Pool(0, setup))


@pytest.fixture
def command(capfd):
    def call(line):
        ended = Ended(run(line.split()), *capfd.readouterr())
        assert "bug in epaopt" not in ended.err + ended.out
        return ended

    return call
