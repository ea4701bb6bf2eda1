"""Outputs that another program holds open, and other faults that show only after the search."""

import shutil
import sys
import threading
from contextlib import ExitStack

import openpyxl
import pytest

from epaopt import pipeline
from epaopt.api import request
from epaopt.support.files import write_atomically

OPTIMIZE = "optimize net.inp --catalog prices.csv --min-pressure 30m"
SWEEP = "sweep net.inp --catalog prices.csv --vary min_pressure=30 -o out"
windows_only = pytest.mark.skipif(sys.platform != "win32", reason="elsewhere an open file can be replaced")


@pytest.fixture
def hold(folder):
    """Opens a file as Excel does: others may read it, but not replace it."""
    with ExitStack() as stack:

        def hold(name):
            if not (folder / name).exists():
                (folder / name).write_bytes(b"mine")
            return stack.enter_context((folder / name).open("rb"))

        yield hold


def meanwhile(monkeypatch, module, name, action):
    own = getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args, **more: (own(*args, **more), action())[0])


@windows_only
@pytest.mark.parametrize("command", [OPTIMIZE, SWEEP])
def test_an_open_workbook_is_found_before_the_search(epaopt, folder, hold, monkeypatch, in_process, command):
    monkeypatch.setattr(pipeline, "optimize", lambda *_, **__: pytest.fail("the search began"))
    hold("bill.xlsx")
    ended = epaopt(f"{command} --table bill.xlsx")
    assert (ended.status, "bill.xlsx is open in another program. Close it" in ended.err) == (2, True)
    assert (folder / "bill.xlsx").read_bytes() == b"mine"


@windows_only
def test_files_opened_during_the_search_are_written_beside(epaopt, folder, hold, monkeypatch):
    (folder / "bill (2).xlsx").write_bytes(b"also mine")
    meanwhile(monkeypatch, pipeline, "optimize", lambda: (hold("bill.xlsx"), hold("out.inp")))
    ended = epaopt(f"{OPTIMIZE} -o out.inp --table bill.xlsx --report out.html --json")
    assert (ended.status, ended.answer["output"]) == (0, "out (2).inp")
    assert "bill.xlsx is open in another program, so bill (3).xlsx was written instead." in ended.err
    assert [(folder / name).read_bytes() for name in ("bill.xlsx", "bill (2).xlsx")] == [
        b"mine",
        b"also mine",
    ]
    assert openpyxl.load_workbook(folder / "bill (3).xlsx").active.max_row > 6
    assert (folder / "out.html").exists() and not list(folder.glob("*.tmp"))


@windows_only
def test_the_tables_of_a_sweep_are_written_beside(epaopt, folder, hold, monkeypatch, in_process):
    epaopt(SWEEP)
    meanwhile(monkeypatch, request, "run_sweep", lambda: (hold("all.xlsx"), hold("out/sweep.csv")))
    ended = epaopt(f"{SWEEP} --table all.xlsx")
    assert (ended.status, ended.out.count("is open in another program")) == (0, 2)
    assert (folder / "out" / "sweep (2).csv").exists() and (folder / "all (2).xlsx").exists()


@windows_only
def test_a_file_that_is_held_for_a_moment_is_replaced(folder, hold):
    threading.Timer(0.01, hold("scanned.inp").close).start()
    write_atomically("scanned.inp", b"new")
    assert (folder / "scanned.inp").read_bytes() == b"new"


@windows_only
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o NET.INP", "overwrite the input"),
        ("-o A --report a", "name of its own"),
        ("-o a?.inp", "cannot be"),
    ],
)
def test_names_are_judged_as_windows_reads_them(epaopt, monkeypatch, flags, message):
    monkeypatch.setattr(pipeline, "optimize", lambda *_, **__: pytest.fail("the search began"))
    assert message in epaopt(f"{OPTIMIZE} {flags}").err


def test_a_table_that_cannot_be_written_costs_no_other_file(epaopt, folder, monkeypatch):
    (folder / "stick").mkdir()
    meanwhile(monkeypatch, pipeline, "optimize", lambda: shutil.rmtree(folder / "stick"))
    ended = epaopt(f"{OPTIMIZE} -o out.inp --table stick/bill.csv --report out.html")
    assert (ended.status, "bill.csv does not exist" in ended.err) == (2, True)
    assert (folder / "out.inp").exists() and (folder / "out.html").exists()
