import json
from pathlib import Path

import pytest

import epaopt
from epaopt.config.build import loaded
from epaopt.config.study_file import open_study
from epaopt.studies import fingerprint, records, tasks
from tests.studies.support import TREE

pytestmark = pytest.mark.usefixtures("in_process")
STORED = Path(__file__).parent / "stored"
SAME = ["status", "cost", "lower_bound", "min_pressure_margin_m", "resilience", "simulations", "reason"]


def sweep(pressures="25m,30m,70m", **settings):
    settings = {"catalog": "prices.csv", "output": "out"} | settings
    return epaopt.sweep("net.inp", {"min_pressure": pressures}, **settings)


def edit(path, old, new):
    text = Path(path).read_text()
    assert old in text
    Path(path).write_text(text.replace(old, new, 1))


def test_an_interrupted_sweep_keeps_its_finished_cases_and_resumes():
    def stop_after_two(progress):
        if progress.fraction > 0.5:
            raise KeyboardInterrupt

    cut = sweep(progress=stop_after_two)
    assert cut.attrs["interrupted"] and cut.status.tolist() == ["optimal", "not_run", "infeasible"]
    assert Path(cut.output[0]).exists() and "not_run" in Path("out/sweep.csv").read_text()
    resumed = sweep(workers=1)
    assert resumed.resumed.tolist() == [True, False, True] and not resumed.attrs["interrupted"]
    assert resumed[SAME].equals(sweep(output="fresh")[SAME])


def test_split_pipes_and_chosen_heads_come_back_as_they_were():
    settings = {"split": True, "reservoirs": [{"id": "1", "max_head": "230m", "price_per_m": 4000}]}
    first = sweep("30m", bound=0, **settings)
    written = Path(first.output[0]).read_bytes()
    again = sweep("30m", bound=0, **settings)
    assert again.resumed[0] and again[SAME].equals(first[SAME])
    assert Path(again.output[0]).read_bytes() == written


@pytest.mark.parametrize("change", ["network", "catalog", "setting", "version"])
def test_a_changed_input_is_never_served_from_old_results(change, monkeypatch):
    sweep("30m")
    assert sweep("30m").resumed[0]
    if change == "network":
        edit("net.inp", "210", "211")
    elif change == "catalog":
        edit("prices.csv", "130", "131")
    elif change == "version":
        monkeypatch.setattr(fingerprint, "__version__", "99")
    assert not sweep("30m", seed=1 if change == "setting" else None).resumed[0]


@pytest.mark.parametrize("damage", ["cut", "newer", "too small", "unknown pipe"])
def test_a_damaged_record_is_worked_out_again(damage):
    cost = sweep("30m").cost[0]
    (path,) = Path("out/.epaopt").glob("*.json")
    record = json.loads(path.read_text())
    record["format_version"] += damage == "newer"
    record["layout"]["pipes"].update(
        {"too small": {"1": "new 25.4mm"}, "unknown pipe": {"x": "clean"}}.get(damage, {})
    )
    path.write_text(json.dumps(record)[: 40 if damage == "cut" else None])
    again = sweep("30m")
    assert (again.resumed[0], again.cost[0]) == (False, cost)


@pytest.mark.parametrize(
    ("name", "pressure", "status"), [("design", 30, "optimal"), ("none", 70, "infeasible")]
)
def test_records_of_version_1_still_load(name, pressure, status):
    record = records.decoded((STORED / f"record_1_{name}.json").read_bytes(), "sample")
    study = loaded(open_study("net.inp", TREE | {"min_pressure": pressure}))
    restored = tasks.solve(study, record=record)
    assert restored.resumed and restored.findings.status == status
    assert restored.findings.cost == tasks.solve(study).findings.cost


@pytest.mark.parametrize("name", ["sweep.csv", "min_pressure-30m.inp"])
@pytest.mark.parametrize("after_a_run", [False, True])
def test_a_file_of_the_user_is_never_replaced(name, after_a_run):
    Path("out").mkdir()
    if after_a_run:
        sweep("30m")
    Path("out", name).write_text("mine")
    with pytest.raises(epaopt.InputError, match="would be lost"):
        sweep("30m")
    assert Path("out", name).read_text() == "mine"


def test_an_earlier_output_that_is_now_the_input_is_never_replaced():
    design = sweep("30m").output[0]
    with pytest.raises(epaopt.InputError, match="overwrite the input"):
        epaopt.sweep(design, {"min_pressure": "30m"}, output="out")


def test_a_run_with_bad_input_leaves_the_folders_as_they_were(folder):
    sweep("30m")
    files = set(folder.rglob("*"))
    for output in ("out", "new"):
        with pytest.raises(epaopt.InputError, match="nowhere"):
            sweep("30m", output=output, outages="nowhere")
    assert set(folder.rglob("*")) == files


def test_the_old_design_of_a_case_that_has_become_impossible_goes():
    old = sweep("25m,30m").output
    assert not sweep("30m", source_rise="-40m").holds[0]
    assert [Path(path).exists() for path in old] == [True, False]
