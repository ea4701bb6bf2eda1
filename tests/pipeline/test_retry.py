"""From no design to a design in one step."""

import shlex
import sys
from pathlib import Path

import pytest

import epaopt as package
from epaopt.cli import run
from tests.builders import random_network
from tests.pipeline.plain import QUICK, solved, warning, write

OPTIMIZE = f"optimize net.inp {QUICK} -o out.inp"
NO_WORSE, BEST_EFFORT = ["--no-worse-than-today"], ["--no-worse-than-today", "--best-effort"]
SMALL = "diameter_mm,cost_per_m\n50,10\n100,20\n"
LINE = {"junctions": "A 10 20;B 12 20", "reservoirs": "R 60", "pipes": "P R A 900 250 130;Q A B 900 200 130"}


def retried(epaopt, flags, status=1):
    """The arguments that were proposed, and the answer with them, which `check` must pass too."""
    first = epaopt(f"{OPTIMIZE} {flags} --json")
    assert (first.status, Path("out.inp").exists()) == (status, False)
    added = " ".join(first.answer["retry_with"])
    second = epaopt(f"{OPTIMIZE} {flags} {added} --json")
    assert second.status == 0
    if "--method" not in flags:
        checked = epaopt(f"check out.inp --original net.inp {flags} {added} --json")
        assert (checked.status, checked.answer["cost"]) == (0, pytest.approx(second.answer["cost"]))
    return first.answer, second.answer


def test_easing_cures_negative_pressure_and_says_what_it_eased(epaopt, fault):
    fault("negative_today")
    first, second = retried(epaopt, "--min-pressure 20m")
    assert first["retry_with"] == NO_WORSE
    assert solved("net.inp")[0]["HILL"] < -9 < 0 <= solved("out.inp")[0]["HILL"]
    eased = {"limit": "min_pressure", "element": "HILL", "loading": "base", "stated": 20, "eased_to": 0}
    assert (second["eased"], second["retry_with"]) == ([eased], None)
    assert warning(second, "eased at node HILL, from 20 m to 0 m")


def test_an_eased_network_is_not_called_fine_as_given(epaopt):
    write(**LINE)
    text = epaopt(f"{OPTIMIZE} --min-pressure 49m --no-worse-than-today").out
    assert "meets the eased limits" in text
    assert "the network meets the limits" not in text


@pytest.mark.skipif(sys.platform == "win32", reason="quotes for a POSIX shell")
def test_the_next_command_is_printed_whole_and_runs(epaopt, capfd):
    write("Tom's net.inp", **LINE)
    assert run(["optimize", "--min-pressure", "49 m", *QUICK.split(), "--", "Tom's net.inp"]) == 1
    program, *arguments = shlex.split(capfd.readouterr().out.splitlines()[-1])
    assert (program, run(arguments)) == ("epaopt", 0)


def test_python_gets_the_arguments_too(epaopt):
    write(**LINE)
    assert package.optimize("net.inp", min_pressure="49m", workers=1).internal.retry_with == (*NO_WORSE,)
    with pytest.raises(package.InputError) as raised:
        package.optimize("net.inp", workers=1)
    assert raised.value.retry_with == ("--min-pressure", "20m")


def test_a_missing_minimum_comes_with_all_that_is_needed(epaopt, fault):
    fault("negative_today")
    assert retried(epaopt, "", status=2)[0]["retry_with"] == ["--min-pressure", "20m", *NO_WORSE]


def test_a_method_that_does_not_apply_is_replaced(epaopt):
    write(**LINE)
    first, _ = retried(epaopt, "--min-pressure 20m --method annual-cost", status=2)
    assert first["retry_with"] == ["--method", "auto"]


def test_a_minimum_velocity_at_night_is_the_cause(epaopt, fault):
    fault("night_velocity")
    first, _ = retried(epaopt, "--catalog cat.csv --min-pressure 7m --min-velocity 0.3m/s")
    assert {miss["limit"] for miss in first["violations"]} == {"min_velocity"}
    assert "no size can help" in first["violations"][0]["remedy"]
    assert first["retry_with"] == ["--min-velocity", "0m/s"]


def test_pipes_larger_than_any_on_offer_may_stay(epaopt):
    write(**LINE)
    Path("small.csv").write_text(SMALL)
    first, second = retried(epaopt, "--catalog small.csv --min-pressure 20m")
    assert (first["retry_with"], second["cost"]) == (["--default-action", "replace"], 0)


def test_todays_pipes_stay_rather_than_all_becoming_the_largest(epaopt):
    write(**LINE | {"pipes": "P R A 900 160 130;Q A B 900 160 130"})
    Path("small.csv").write_text(SMALL + "150,30\n")
    first, second = retried(epaopt, "--catalog small.csv --min-pressure 30m")
    assert (first["retry_with"], second["cost"]) == (["--default-action", "replace", *NO_WORSE], 0)


def test_only_best_effort_goes_below_today(epaopt):
    write(**LINE)
    Path("small.csv").write_text(SMALL + "150,30\n")
    Path("rules.csv").write_text("pipe,action\nP,size\nQ,size\n")
    first, second = retried(epaopt, "--catalog small.csv --pipes rules.csv --min-pressure 30m")
    assert first["retry_with"] == BEST_EFFORT  # no pipe on offer gives what today's do
    assert warning(second, "worse than today: a lower pressure at nodes A and B")
    assert epaopt(f"{OPTIMIZE} --catalog small.csv --min-pressure 30m --no-worse-than-today").status == 1


def test_a_delivery_that_no_size_on_offer_keeps_needs_best_effort(epaopt, fault):
    fault("transfer_main")
    Path("small.csv").write_text(SMALL + "250,60\n")
    Path("rules.csv").write_text("pipe,action\nP1,size\nP2,size\nP3,size\n")
    first, second = retried(epaopt, "--catalog small.csv --pipes rules.csv --min-pressure 20m")
    assert first["retry_with"] == BEST_EFFORT
    assert warning(second, "less water delivered to node TOWN2")
    assert {pipe["diameter_mm"] for pipe in second["pipes"]} == {250}


def test_limits_that_exclude_each_other_are_eased_to_today(epaopt):
    # The largest pipes meet the minimum and today's the maximum, but the two nodes are 2 m apart in height.
    write(**LINE)
    first, _ = retried(epaopt, "--min-pressure 47m --max-pressure 48m")
    assert first["retry_with"] == NO_WORSE
    assert solved("out.inp")[0]["B"] >= solved("net.inp")[0]["B"] - 0.051


def test_a_maximum_velocity_that_no_size_meets(epaopt):
    write(**LINE)
    Path("sizes.csv").write_text(SMALL + "200,40\n250,60\n")
    first, second = retried(epaopt, "--catalog sizes.csv --min-pressure 20m --max-velocity 0.5m/s")
    assert first["retry_with"] == NO_WORSE
    assert [(limit["limit"], limit["element"]) for limit in second["eased"]] == [("max_velocity", "P")]


def test_a_valve_that_faces_the_wrong_way_is_named(epaopt, fault):
    fault("reversed_valve")
    answer = epaopt(f"{OPTIMIZE} --min-pressure 20m --json").answer
    assert (answer["status"], answer["retry_with"]) == ("infeasible", None)
    assert answer["violations"][0]["remedy"].startswith("swap the two nodes of valve PRV7")


def test_an_emitter_behind_a_closed_pipe_blames_the_pipe(epaopt, fault):
    fault("standby_emitter")
    first, _ = retried(epaopt, "--min-pressure 20m")
    assert {miss["remedy"] for miss in first["violations"]} == {"open pipe P3, which is closed in the file"}


@pytest.mark.parametrize(
    ("more", "remedy"),
    [
        ({"status": "S Closed"}, "open pipe S"),
        ({"controls": "LINK S CLOSED AT TIME 1", "times": "DURATION 2"}, "control or rule that shuts pipe S"),
    ],
)
def test_a_customer_who_is_cut_off_today_may_stay_so(epaopt, more, remedy):
    network = {"junctions": LINE["junctions"] + ";C 10 1", "pipes": LINE["pipes"] + ";S B C 50 100 130"}
    write(**LINE | network | more)
    first, second = retried(epaopt, "--min-pressure 20m")
    assert remedy in first["violations"][0]["remedy"]
    assert warning(second, "cut off at node C")
    assert solved("out.inp")[0]["B"] >= 20


def test_a_flow_control_valve_below_the_demand_behind_it_cuts_that_off(epaopt):
    write(
        junctions="A 10 20;B 12 20;C 12 5",
        reservoirs="R 60",
        pipes=LINE["pipes"],
        valves="V B C 100 FCV 2",
    )
    first, second = retried(epaopt, "--min-pressure 20m")
    assert "raise the setting of valve V" in first["violations"][0]["remedy"]
    assert second["cost"] <= second["cost_before"]
    assert [(one["limit"], one["element"]) for one in second["eased"]] == [("disconnected", "C")]
    text = epaopt(f"{OPTIMIZE} --min-pressure 20m --no-worse-than-today").out
    assert "all demand is met" not in text and "--time-limit" not in text


def test_a_supply_that_starts_late_is_no_broken_file(epaopt):
    write(**LINE, status="P Closed", controls="LINK P OPEN AT TIME 1", times="DURATION 2")
    assert retried(epaopt, "--min-pressure 20m")[0]["retry_with"] == NO_WORSE


@pytest.mark.parametrize("options", ["", "DEMAND MODEL PDA;REQUIRED PRESSURE 60"])
def test_a_tank_that_runs_empty_today_may_do_so(epaopt, options):
    pipes = LINE["pipes"].replace("P R", "P T")
    write(
        junctions=LINE["junctions"], tanks="T 50 2 0 5 12 0", pipes=pipes, times="DURATION 4", options=options
    )
    first, second = retried(epaopt, "--min-pressure 20m")
    assert (first["violations"][0]["node"], first["retry_with"]) == ("T", NO_WORSE)
    assert warning(second, "Water runs out")
    assert max(pipe["diameter_mm"] for pipe in second["pipes"]) <= 500


def test_a_known_design_is_returned_however_short_the_time(epaopt):
    write(**LINE | {"pipes": LINE["pipes"] + ";L R B 2000 100 130", "times": "DURATION 2"})
    line = "optimize net.inp --min-pressure 49m --no-worse-than-today --workers 1 --bound 0"
    assert epaopt(f"{line} --time-limit 0.001").status == 0


@pytest.mark.parametrize("seed", range(6))
def test_the_proposal_gives_a_design_on_random_networks(epaopt, seed):
    """A well, a tank or a pump, over a day or not, under limits that cannot all be met."""
    extras = [
        "[JUNCTIONS]\nW 5 -12\n[PIPES]\nPW W J2 400 140 120\n",
        "[TANKS]\nT 44 3 0 6 14 0\n[PIPES]\nPT T J3 500 170 120\n",
        "[RESERVOIRS]\nS 5\n[JUNCTIONS]\nU 5 0\n[PIPES]\nPU U J1 300 160 120\n"
        "[PUMPS]\nX S U HEAD C\n[CURVES]\nC 15 46\n",
    ]
    text = random_network(seed, junctions=4, loops=1).replace("[PIPES]", f"{extras[seed % 3]}[PIPES]")
    Path("net.inp").write_text(text.replace("[END]", f"[TIMES]\nDURATION {6 * (seed % 2)}\n[END]"))
    retried(epaopt, "--min-pressure 47m --max-pressure 49m --max-headloss 1m/km")
