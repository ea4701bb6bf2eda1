import json
import shutil
from dataclasses import dataclass

import pytest

from epaopt.cli import run
from tests.builders import NETWORKS


@dataclass
class Ended:
    status: int
    out: str
    err: str

    @property
    def answer(self):
        return json.loads(self.out, parse_constant=pytest.fail)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with an awkward name, holding net.inp (a tree, so quickly solved) and prices.csv."""
    folder = tmp_path / "my réseau 水"
    folder.mkdir()
    lines = (NETWORKS / "two_loop.inp").read_text().splitlines(keepends=True)
    tree = [line for line in lines if line.split()[:3] not in (["4", "4", "5"], ["8", "7", "5"])]
    (folder / "net.inp").write_text("".join(tree))
    shutil.copy(NETWORKS / "two_loop_catalog.csv", folder / "prices.csv")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def epaopt(folder, capfd):
    def call(line):
        status = run(line.split())
        ended = Ended(status, *capfd.readouterr())
        assert "bug in epaopt" not in ended.err
        return ended

    return call
