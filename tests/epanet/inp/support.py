"""Plain EPANET runs and small edits, for the tests of network files."""

import csv
import ctypes
import dataclasses

import numpy as np

from epaopt.epanet import inp
from epaopt.epanet.toolkit.library import NodeValue, Project
from tests.builders import CASES

CLEAN = (CASES / "clean.inp").read_bytes()


def cases(*expected):
    with (CASES / "cases.csv").open(encoding="utf-8") as file:
        return {row["file"]: row for row in csv.DictReader(file) if row["expect"] in expected}


def clean_with(sections="", *replacements):
    """The clean network with more sections before [END], and with (old, new) pairs replaced."""
    data = CLEAN.replace(b"[END]", sections.encode() + b"\n[END]")
    for old, new in replacements:
        assert old.encode() in data
        data = data.replace(old.encode(), new.encode())
    return data


def parse(data):
    return inp.parse(data, "net.inp")


def run(data, version="2.2", ids=None, most_steps=200, accuracy=None):
    """A row per hydraulic step: the heads in the file's units, of all nodes or of `ids`, then the time."""
    with Project(data, version) as project:
        if accuracy:
            project.call("setoption", 1, accuracy)
            project.call("setoption", 0, 400.0)
        wanted = slice(None) if ids is None else [project.integer("getnodeindex", name) - 1 for name in ids]
        project.call("openH")
        project.call("initH", 10)
        rows, now = [], ctypes.c_long()
        while not rows or (len(rows) < most_steps and project.seconds("nextH")):
            project.call("runH", ctypes.byref(now))
            rows.append([*project.node_values(NodeValue.HEAD)[wanted], now.value])
        return np.array(rows)


def assert_same_values(first, second, but=(), **tolerances):
    """Compare two Nodes or two Links."""
    for field in dataclasses.fields(first):
        one, other = getattr(first, field.name), getattr(second, field.name)
        if field.name not in but and isinstance(one, np.ndarray):
            np.testing.assert_allclose(one, other, err_msg=field.name, **tolerances)
