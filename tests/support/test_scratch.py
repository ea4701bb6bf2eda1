"""Temporary folders with awkward names. They are a trial on Windows above all."""

import gc
import tempfile
from pathlib import Path

import pytest

import epaopt
from epaopt.epanet import inp
from epaopt.support import scratch
from epaopt.validation import wntr_process
from tests.builders import CASES
from tests.epanet.inp.support import CLEAN


@pytest.fixture(
    params=["José", "Иван 水", "x" * 110 + "/" + "y" * 30], ids=["accent", "other script", "long"]
)
def temporary(request, tmp_path, monkeypatch):
    folder = tmp_path / request.param
    folder.mkdir(parents=True)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    for variable in ("TMPDIR", "TEMP", "TMP"):
        monkeypatch.setenv(variable, str(folder))
    return folder


def test_epyt_works_there_and_leaves_nothing(temporary):
    project = inp.to_epyt(CLEAN)
    folder, api = Path(project.TempInpFile).parent, project.api
    assert project.getComputedHydraulicTimeSeries().Pressure.max() > 30
    assert len(inp.from_object(project).network.links) == 11
    del project
    gc.collect()
    assert api.ENgetcount(2) == 11
    del api
    gc.collect()
    assert not folder.exists()
    assert not list(temporary.iterdir())


@pytest.mark.parametrize("temporary", ["Иван 水"], indirect=True)
def test_a_child_process_runs_epanet_there(temporary):
    wntr_process.close_idle()
    result = epaopt.check(CASES / "solve_emitters.inp", min_pressure="10m")
    wntr_process.close_idle()
    assert (result.holds, result.to_dict()["validation"]["simulator"]) == (True, "EpanetSimulator")
    assert not list(temporary.iterdir())


def test_where_the_usual_folder_cannot_be_used_the_system_has_another(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent 水"))
    with scratch.scratch(in_ascii=True) as folder:
        assert folder.is_dir() and str(folder).isascii() and tmp_path not in folder.parents
    assert not folder.exists()


def test_without_any_usable_folder_the_remedy_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(scratch, "_places", lambda: [str(tmp_path / "absent")])
    with pytest.raises(epaopt.InputError, match=r"temporary folder .* cannot be used.* Set T"):
        scratch.make_scratch()
