from dataclasses import replace

import pytest

from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.optimization.search.settings import Settings
from epaopt.pipeline.optimizing import optimize
from epaopt.result import Result


@pytest.fixture
def saved(tmp_path, monkeypatch):
    """Saves a text in the test's own folder, which is also the working one."""
    monkeypatch.chdir(tmp_path)

    def save(text, name="net.inp"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


@pytest.fixture
def designed(saved):
    """`optimize` in the test's own process. With an `effort`, by the search alone."""

    def design(text=None, effort=None, **keys):
        built = build(open_study(saved(text) if text else None, {"min_pressure": "20m"} | keys))
        if effort:
            built = replace(built, settings=(Settings(effort=effort, most_enumerated=(0, 0), task_work=20),))
        return Result(optimize(built, workers=0))

    return design
