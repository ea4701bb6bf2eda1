"""Readers that leave, libraries that do not load, and commands to be pasted."""

import ctypes
import os
import shlex
import subprocess
import sys

import pytest

from epaopt import pipeline
from epaopt.support.wording import command_line

OPTIMIZE = "optimize net.inp --catalog prices.csv --min-pressure 30m"


def with_no_reader(line, *streams):
    reader, writer = os.pipe()
    os.close(reader)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | dict.fromkeys(streams, writer)
    try:
        return subprocess.run([sys.executable, "-m", "epaopt", *line.split()], check=False, **pipes)
    finally:
        os.close(writer)


@pytest.mark.parametrize("line", ["--version", "optimize --help"])
def test_a_closed_pipe_is_no_error(line):
    ended = with_no_reader(line, "stdout")
    assert (ended.returncode, ended.stderr) == (0, b"")


def test_a_run_that_nobody_reads_still_writes_its_design(folder):
    # Without a catalogue there is a warning before the summary.
    ended = with_no_reader("optimize net.inp --min-pressure 30m --json -o out.inp", "stdout", "stderr")
    assert (ended.returncode, (folder / "out.inp").exists()) == (0, True)


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and sh")
@pytest.mark.parametrize(
    ("redirection", "status", "said"),
    [(">/dev/full", 2, "output cannot be written: no space"), (">&-", 0, "")],
)
def test_output_that_cannot_be_written(redirection, status, said):
    line = f"{shlex.quote(sys.executable)} -m epaopt --version {redirection}"
    ended = subprocess.run(line, shell=True, capture_output=True, text=True, check=False)
    assert (ended.returncode, said in ended.stderr, ended.stderr.count("\n")) == (status, True, bool(said))


@pytest.mark.parametrize("source", ["import a_missing_dependency", "import ctypes; ctypes.CDLL(__file__)"])
def test_a_package_that_does_not_load_is_not_called_a_bug(epaopt, folder, monkeypatch, source):
    (folder / "damaged_solver.py").write_text(source)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.delenv("EPAOPT_DEBUG", raising=False)
    monkeypatch.setattr(pipeline, "optimize", lambda *_, **__: __import__("damaged_solver"))
    ended = epaopt(OPTIMIZE)
    assert (ended.status, "does not load" in ended.err, "Install epaopt again" in ended.err) == (
        2,
        True,
        True,
    )


def test_a_suggested_command_reads_back_as_its_words():
    words = ["epaopt", "R&D (old)\\net.inp", "my réseau\\", "--vary", "a=1,2", '6"', "", "-oout.inp", 'a\\"b']
    line = command_line(words)
    if sys.platform == "win32":
        split, count = ctypes.windll.shell32.CommandLineToArgvW, ctypes.c_int()
        split.restype = ctypes.POINTER(ctypes.c_wchar_p)
        assert split(line, ctypes.byref(count))[: count.value] == words
        assert '--vary "a=1,2"' in line  # a comma makes a list in PowerShell
    else:
        assert shlex.split(line) == words
