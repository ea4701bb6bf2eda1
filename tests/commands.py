"""Runs the command in the test's own process, on small files."""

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


def call(capfd, line):
    ended = Ended(run(line.split()), *capfd.readouterr())
    assert "bug in epaopt" not in ended.err + ended.out
    return ended


def write_tree(folder):
    """Write net.inp (a spanning tree of the two-loop network, so quickly solved) and prices.csv."""
    lines = (NETWORKS / "two_loop.inp").read_text().splitlines(keepends=True)
    tree = [line for line in lines if line.split()[:3] not in (["4", "4", "5"], ["8", "7", "5"])]
    (folder / "net.inp").write_text("".join(tree))
    shutil.copy(NETWORKS / "two_loop_catalog.csv", folder / "prices.csv")
