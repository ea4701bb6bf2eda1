"""Tests that need a program from outside PyPI are skipped without it, except in CI, where they fail."""

import os
import shutil

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
_PROGRAMS = {"cbc": "cbc", "glpk": "glpsol"}


def pytest_configure(config):
    config.addinivalue_line("markers", "needs(*programs): uses these programs from the PATH")


def pytest_runtest_setup(item):
    """A test needs what its `needs` mark names, and the solver that one of its parameters names."""
    values = item.callspec.params.values() if hasattr(item, "callspec") else ()
    programs = [_PROGRAMS[value] for value in values if isinstance(value, str) and value in _PROGRAMS]
    programs += [program for mark in item.iter_markers("needs") for program in mark.args]
    for program in programs:
        if shutil.which(program) is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{program} is not installed")


@pytest.fixture
def in_process(monkeypatch):
    """A study's scenarios run in the test's own process, which saves starting children."""
    from epaopt.support.workers import Pool

    monkeypatch.setattr("epaopt.studies.runners.Pool", lambda size, setup: Pool(0, setup))
