"""Tests that need a program from outside PyPI are skipped without it, except in CI, where they fail."""

import os
import shutil

import pytest

from epaopt.support import workers
from epaopt.validation import wntr_process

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
    monkeypatch.setattr("epaopt.studies.runners.Pool", lambda size, setup: workers.Pool(0, setup))


@pytest.fixture(scope="session", autouse=True)
def reused_workers():
    """A run's child processes serve the next run, which saves their imports each time."""
    with workers.standing_by(0, "epaopt"):
        yield


@pytest.fixture(autouse=True)
def fresh_workers(request):
    """But tests that watch processes come and go get new ones."""
    if hasattr(request.module, "psutil"):
        wntr_process.close_idle()
    token = workers._RESERVE.set(None if hasattr(request.module, "psutil") else workers._RESERVE.get())
    yield
    workers._RESERVE.reset(token)
