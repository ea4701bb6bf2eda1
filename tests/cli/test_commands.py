import signal
import subprocess
import sys

import pytest

from epaopt import InputError, Result, check, pipeline
from epaopt.cli import run
from epaopt.epanet import inp
from tests.builders import random_network

OPTIMIZE = "optimize net.inp --catalog prices.csv --min-pressure 30m"
CHECK = "--catalog prices.csv --min-pressure 30m"


def names(folder):
    return sorted(path.name for path in folder.iterdir())


def test_optimize_writes_one_file_and_prints_one_object(epaopt, folder):
    given = (folder / "net.inp").read_bytes()
    ended = epaopt(f"{OPTIMIZE} --json")
    answer = ended.answer
    assert (ended.status, answer["status"], answer["output"]) == (0, "optimal", "net.optimized.inp")
    assert names(folder) == ["net.inp", "net.optimized.inp", "prices.csv"]
    assert (folder / "net.inp").read_bytes() == given
    links = inp.read(folder / "net.optimized.inp").network.links
    written = dict(zip(links.ids, 1e3 * links.diameter, strict=True))
    assert {pipe["pipe"]: pipe["diameter_mm"] for pipe in answer["pipes"]} == pytest.approx(written)
    assert sum(pipe["cost"] for pipe in answer["pipes"]) == pytest.approx(answer["cost"])
    assert answer["lower_bound"] == pytest.approx(answer["cost"], rel=1e-4)
    validation = answer["validation"]
    assert (validation["holds"], validation["simulator"], answer["violations"]) == (True, "WNTRSimulator", [])
    assert validation["min_pressure_margin_m"] >= 0
    assert (answer["format_version"], answer["method"], answer["solver"]) == (1, "auto", "highs")


def test_the_summary_tells_what_an_engineer_would_pass_on(epaopt):
    answer = epaopt(f"{OPTIMIZE} --json").answer
    text = epaopt(f"{OPTIMIZE} -o out.inp").out
    before = 1000 * (170 + 60 + 130 + 130 + 90 + 60)
    for part in (f"{answer['cost']:,.0f}", f"{before:,}", "6,000 m", "EPANET 2.2", "WNTR", "out.inp"):
        assert part in text
    assert f"Critical node   {answer['validation']['node']} has" in text


def test_binding_prices_agree_with_a_second_run(epaopt):
    first = epaopt(f"{OPTIMIZE} --split --binding --json").answer
    second = epaopt(f"{OPTIMIZE} --split --min-pressure 30.01m --json").answer
    price = sum(node["price_per_m"] for node in first["binding"])
    assert price == pytest.approx((second["cost"] - first["cost"]) / 0.01, rel=0.02)
    assert "binding" not in second
    assert "Price of 1 m more" in epaopt(f"{OPTIMIZE} --binding").out


def test_the_summary_is_in_the_files_units(epaopt, folder):
    us = "[JUNCTIONS]\nA[red] 0 500\n[RESERVOIRS]\nR 200\n"
    us += "[PIPES]\nP R A[red] 3000 12 120\n[OPTIONS]\nUNITS GPM\n"
    (folder / "us.inp").write_text(us)
    text = epaopt("optimize us.inp --catalog prices.csv --min-pressure 30m").out
    assert "A[red] has" in text
    assert all(part in text for part in (" psi", "6 in", "3,000 ft"))
    assert "30psi or 30m" in epaopt("optimize us.inp --min-pressure 30").err


def test_the_summary_gives_bare_numbers_their_units(epaopt, folder):
    (folder / "net.toml").write_text('network = "net.inp"\nsource_heads = { 1 = 215 }\n')
    text = epaopt("check net.toml --min-pressure 30 --max-pressure 9bar --max-headloss 20").out
    assert "min pressure 30m, max pressure 9bar, max headloss 20m/km" in text
    assert "source heads 215m at 1" in text


def test_ctrl_c_in_the_report_keeps_the_design_and_its_answer(epaopt, folder, monkeypatch):
    monkeypatch.setattr(Result, "write_report", lambda *_: signal.default_int_handler(signal.SIGINT, None))
    ended = epaopt(f"{OPTIMIZE} -o out.inp --report out.html --json")
    assert (ended.status, ended.answer["status"], ended.answer["output"]) == (130, "optimal", "out.inp")
    assert names(folder) == ["net.inp", "out.inp", "prices.csv"]


def test_paths_may_start_from_the_home_folder(epaopt, folder, monkeypatch):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(folder))
    (folder / "net.toml").write_text('network = "~/net.inp"\n')
    assert epaopt("check ~/net.toml --catalog=~/prices.csv --json").answer["cost"] == 640_000


def test_check_refuses_an_output(folder):
    with pytest.raises(InputError, match="check writes no design"):
        check("net.inp", output="out.inp")


def test_without_a_catalogue_prices_are_said_to_be_relative(epaopt):
    ended = epaopt("optimize net.inp --min-pressure 30m --json")
    assert (ended.status, ended.answer["relative_prices"]) == (0, True)
    assert "relative prices" in ended.err


def test_check_prices_a_split_design_as_optimize_did(epaopt):
    designed = epaopt(f"{OPTIMIZE} --split -o out.inp --json").answer
    checked = epaopt(f"check out.inp {CHECK} --pressure-at all --json")
    assert len(designed["pipes"]) > 6
    assert (checked.status, checked.answer["status"]) == (0, "feasible")
    assert checked.answer["cost"] == pytest.approx(designed["cost"], rel=1e-7)


def test_check_lists_each_violation_with_its_case(epaopt):
    line = f"check net.inp {CHECK} --max-velocity 1.5m/s --fire-flow 400lps --fire-nodes 7"
    ended = epaopt(f"{line} --json")
    found = {(miss["limit"], miss["element"], miss["loading"]) for miss in ended.answer["violations"]}
    assert ended.status == 1
    assert {("max_velocity", "1", "base"), ("min_pressure", "7", "fire at 7")} <= found
    assert ended.answer["cost"] == 640_000
    # 1120 m3/h in 508 mm
    assert "Pipe 1: velocity 1.53 m/s" in epaopt(line).out


def test_check_says_which_sizes_have_no_price(epaopt, folder):
    (folder / "few.csv").write_text("diameter_mm,cost_per_m\n355.6,60\n457.2,130\n508,170\n")
    ended = epaopt("check net.inp --catalog few.csv --min-pressure 30m --json")
    assert (ended.status, ended.answer["cost"]) == (0, None)
    assert "406.4 mm is not in the catalogue (pipe 6)" in ended.err


def test_where_nothing_holds_nothing_is_written(epaopt, folder):
    (folder / "old.inp").write_text("an earlier design")
    line = "optimize net.inp --catalog prices.csv --min-pressure 50m -o old.inp"
    ended = epaopt(f"{line} --json")
    answer = ended.answer
    assert (ended.status, answer["status"], answer["cost"], answer["output"]) == (1, "infeasible", None, None)
    # Node 6 stands at 165 m, under a source at 210 m.
    assert (answer["violations"][0]["node"], answer["violations"][0]["shortfall"] > 5) == ("6", True)
    assert (folder / "old.inp").read_text() == "an earlier design"
    text = epaopt(line).out
    assert all(part in text for part in ("Node 6", "Remedy", "--no-worse-than-today"))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("optimize", "Missing argument"),
        ("optimise net.inp", "No such command"),
        (f"{OPTIMIZE} --min-presure 3", "No such option"),
        (f"{OPTIMIZE} --seed x", "seed: 'x'"),
        (f"{OPTIMIZE} --method simplex", "method: 'simplex'"),
        ("optimize net.inp", "No minimum pressure"),
        ("optimize nope.inp --min-pressure 30m", "nope.inp does not exist"),
        ("optimize . --min-pressure 30m", "is a folder"),
        ("optimize prices.csv --min-pressure 30m", "prices.csv"),
        (f"{OPTIMIZE} --method annual-cost", "annual-cost does not apply: .* Use auto"),
        (f"{OPTIMIZE} --network other.inp", "given twice"),
    ],
)
def test_bad_input_is_an_error_object(epaopt, folder, line, message):
    ended = epaopt(f"{line} --json")
    assert (ended.status, ended.answer["status"]) == (2, "error")
    assert all(part in ended.answer["errors"][0] for part in message.split(".*"))
    assert ended.err.startswith("Error: ")
    assert names(folder) == ["net.inp", "prices.csv"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o net.inp", "would overwrite the input"),
        ("--table ./prices.csv", "would overwrite the input"),
        ("-o missing/out.inp", "does not exist"),
        ("-o same --report same", "a name of its own"),
        ("--table out.pdf", "neither .csv nor .xlsx"),
        ("--report out.pdf", "End its name in .html"),
    ],
)
def test_a_bad_output_is_found_before_the_search(epaopt, monkeypatch, flags, message):
    monkeypatch.setattr(pipeline, "optimize", lambda *_, **__: pytest.fail("the search began"))
    ended = epaopt(f"{OPTIMIZE} {flags}")
    assert (ended.status, ended.out) == (2, "")
    assert message in ended.err


def test_a_bug_ends_in_a_message(folder, monkeypatch, capfd):
    monkeypatch.delenv("EPAOPT_DEBUG", raising=False)
    monkeypatch.setattr(pipeline, "optimize", lambda *_, **__: 1 / 0)
    assert run(OPTIMIZE.split()) == 2
    said = capfd.readouterr().err
    assert "ZeroDivisionError" in said
    assert "Traceback" not in said


def test_init_writes_a_study_that_runs_and_replaces_nothing(epaopt, folder):
    assert epaopt("init net.inp").status == 0
    assert epaopt("check net.toml --json").answer["cost"] > 0
    assert epaopt("optimize net.toml").status == 0
    (folder / "net.toml").write_text("my own edits")
    again = epaopt("init net.inp")
    assert (again.status, (folder / "net.toml").read_text()) == (2, "my own edits")


@pytest.mark.parametrize(
    ("elevation", "line"), [(190, 'min_pressure = "10m"'), (230, "no_worse_than_today = true")]
)
def test_init_asks_for_no_more_than_the_network_can_give(epaopt, folder, elevation, line):
    text = f"[JUNCTIONS]\nA {elevation} 1\n[RESERVOIRS]\nR 200.5\n[PIPES]\nP R A 100 200 120\n"
    (folder / "hill.inp").write_text(f"{text}[OPTIONS]\nUNITS LPS\n")
    epaopt("init hill.inp")
    assert f"\n{line}" in (folder / "hill.toml").read_text()
    assert epaopt("optimize hill.toml").status == 0


def test_every_key_that_init_suggests_is_valid(epaopt, folder):
    (folder / "plans").mkdir()
    epaopt("init net.inp -o plans")
    study = folder / "plans" / "net.toml"
    lines = study.read_text().splitlines()
    keys = [line[2:] if line.split()[2:3] == ["="] or line == "# [[cases]]" else line for line in lines]
    study.write_text("\n".join(keys))
    (folder / "plans" / "pipes.csv").write_text("pipe,action\n1,fixed\n")
    (folder / "plans" / "node_limits.csv").write_text("node,min_pressure_m\n6,10\n")
    ended = epaopt("check plans/net.toml")
    assert ended.status < 2
    assert "6 fires" in ended.out


def test_help_imports_nothing_heavy():
    code = "import sys, epaopt.cli as c; c.run(['optimize', '--help']); print(*sys.modules)"
    said = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "--min-pressure" in said
    assert not {"numpy", "pandas", "wntr", "pyomo"} & set(said.split())


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_writes_the_best_design_so_far(epaopt, folder):
    (folder / "big.inp").write_text(random_network(1, junctions=30, loops=12))
    flags = "--catalog prices.csv --min-pressure 20m"
    line = f"optimize big.inp {flags} --time-limit 600 --workers 2 -o out.inp"
    sooner = "import epaopt.cli, epaopt.report.progress as p; p._LOG_INTERVAL = 1; epaopt.cli.main()"
    command = [sys.executable, "-c", sooner, *line.split()]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            next(said for said in process.stderr if "best" in said)
            process.send_signal(signal.SIGINT)
            out, err = process.communicate(timeout=120)
        finally:
            process.kill()
    assert err.count("Stopping. The best design") == 1
    assert (process.returncode, "Traceback" in err, "interrupted" in out) == (130, False, True)
    assert epaopt(f"check out.inp {flags}").status == 0
