"""Programs and files of version 0.1.0 keep working. That release wrote all that is in v1/ but its inputs."""

import json
import pickle
import shutil
from pathlib import Path

import pytest

import epaopt
from epaopt.studies import fingerprint
from tests.commands import call
from tests.promises.recording import COMMANDS, listing

V1 = Path(__file__).parent / "v1"
FIRST_VERSION, LIBRARIES = json.loads((V1 / "versions.json").read_text())
pytestmark = pytest.mark.usefixtures("in_process")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(V1, tmp_path / "v1"))
    monkeypatch.setattr(fingerprint, "_library_versions", lambda: LIBRARIES)


def stored(name):
    return json.loads((V1 / "answers" / f"{name}.json").read_text())


def lost(then, now, place=""):
    """The places in a JSON value whose key has gone, or whose type has changed."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, part in then.items():
            yield from lost(part, now[key], f"{place}.{key}") if key in now else [f"{place}.{key}"]
    elif isinstance(then, list) and isinstance(now, list) and (now or not then):
        for at, (old, new) in enumerate(zip(then, now, strict=False)):
            yield from lost(old, new, f"{place}[{at}]")
    elif then is not None and (type(then) is not type(now) or now == []):
        yield place


def test_a_lost_key_or_type_is_noticed():
    then = {"a": [{"b": 1.0, "c": "x"}], "d": [1], "e": None, "f": True}
    assert list(lost(then, {"a": [{"b": "1"}], "d": [], "f": True})) == [".a[0].b", ".a[0].c", ".d", ".e"]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_json_key_is_still_there_with_its_type(name, capfd):
    output = Path(COMMANDS[name].partition(" -o ")[2] or "none")
    for path in Path().glob(f"{output.stem}*") if name.startswith("init") else ():
        path.unlink()
    shutil.rmtree(output, ignore_errors=True)
    then, ended = stored(name), call(capfd, f"{COMMANDS[name]} --json")
    assert ended.status == then["exit_status"]
    assert list(lost(then["answer"], ended.answer)) == []
    for old, new in zip(*(one.get("runs", [one]) for one in (then["answer"], ended.answer)), strict=True):
        assert new.get("status") == old.get("status")
        assert (new.get("cost") or 0) <= (old.get("cost") or 0) * 1.0001


@pytest.mark.parametrize("name", ["sweep", "sweep_of_heads", "sweep_eased"])
def test_a_folder_resumes_unless_its_results_have_been_corrected_since(name, capfd):
    runs, is_corrected = stored(name)["answer"]["runs"], name == "sweep_eased"
    records = {path: path.read_bytes() for path in Path().glob("*/.epaopt/*")}
    again = call(capfd, f"{COMMANDS[name]} --json").answer["runs"]
    for then, now in zip(runs, again, strict=True):
        assert now["resumed"] != is_corrected
        assert [now[key] for key in ("status", "proof", "lifts")] == [
            then[key] for key in ("status", "proof", "lifts")
        ]
        assert [now["cost"], now["lower_bound"]] == pytest.approx([then["cost"], then["lower_bound"]])
        assert len(now["violations"]) == len(then["violations"])
        if then["output"]:
            assert Path(now["output"]).read_bytes() == (V1 / then["output"]).read_bytes()
    assert all(path.read_bytes() == data for path, data in records.items())


def test_an_earlier_search_in_vain_is_made_again(capfd):
    for path in Path("pressures/.epaopt").glob("*.json"):
        path.write_text(json.dumps(json.loads(path.read_text()) | {"proof": None}))
    runs = call(capfd, f"{COMMANDS['sweep']} --json").answer["runs"]
    assert [run["resumed"] for run in runs] == [True, True, False] and runs[2]["status"] == "infeasible"


@pytest.mark.parametrize("name", ["starter", "starter_us"])
def test_a_study_that_init_wrote_runs_with_every_key_that_it_suggests(name):
    path = Path(f"{name}.toml")
    assert epaopt.check(path).holds
    lines = [
        line.removeprefix("# ") if " = " in line[:24] or "[[" in line else line
        for line in path.read_text().splitlines()
    ]
    path.write_text(
        "\n".join(line for line in lines if not line.startswith(("outages", "node_limits", "pipes")))
    )
    problem = epaopt.check(path).internal.problem
    assert {"base", "night", "fire at A", "fire at B"} <= {case.name for case in problem.loadings}


def test_the_designs_still_meet_their_limits_at_their_cost():
    split = epaopt.check("design.inp", original="tree.inp", catalog="prices.csv", min_pressure=25, split=True)
    heads = epaopt.check("heads.toml", network="heads.inp")
    for name, result in ("design", split), ("heads", heads):
        assert result.holds and result.cost == pytest.approx(stored(name)["answer"]["cost"], rel=1e-4)


def test_every_name_argument_member_column_and_flag_is_still_there():
    then, now = json.loads((V1 / "interface.json").read_text()), listing()
    assert {*then["names"]} <= {*now["names"]}
    for part in ("members", "bases", "columns", "flags"):
        for name, entries in then[part].items():
            assert {*entries} <= {*now[part][name]}, name
    for name, arguments in then["arguments"].items():
        by_place = [one for one in arguments if one[1].startswith("positional")]
        assert now["arguments"][name][: len(by_place)] == by_place, name
        assert all(one in now["arguments"][name] for one in arguments), name
        assert all(one in arguments for one in now["arguments"][name] if one[2] is None), name


def test_a_result_pickles_within_a_version():
    result = epaopt.optimize("heads.toml", output="again.inp", binding=True)
    copy = pickle.loads(pickle.dumps(result))
    assert (copy.to_dict(), copy.summary()) == (result.to_dict(), result.summary())
    copy.write_inp("copy.inp")
    assert Path("copy.inp").read_bytes() == Path("again.inp").read_bytes()
    assert copy.version != FIRST_VERSION  # whose pickles name modules that have moved
