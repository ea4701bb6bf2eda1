"""`check` with the flags of the run that made the design, and with rules that the design breaks."""

import pytest

PRICED = "--catalog prices.csv --min-pressure 30m"


def test_the_flags_of_a_split_design_serve_for_its_check(epaopt):
    assert epaopt(f"optimize net.inp {PRICED} --split -o out.inp").status == 0
    checked = epaopt(f"check out.inp {PRICED} --split --original net.inp --json")
    assert (checked.status, checked.answer["warnings"]) == (0, [])


@pytest.mark.parametrize(
    ("rules", "flags", "warning"),
    [
        ("1,size,", "--min-diameter 400mm", "not among those allowed: pipes 2 and 7."),
        ("1,size,main\n3,size,main", "", "Group 'main' has more than one size: pipes 1 and 3."),
        ("3,size,main\n5,size,main", "", None),
        ("1,replace,main\n3,replace,main", "--original net.inp", None),
        ("1,fixed,", "--original old.inp", "may not be replaced: pipe 1."),
        ("1,replace,", "--original old.inp", None),
    ],
)
def test_departures_from_the_pipe_rules_are_named(epaopt, folder, rules, flags, warning):
    (folder / "old.inp").write_text((folder / "net.inp").read_text().replace("508.0", "457.2"))
    (folder / "rules.csv").write_text(f"pipe,action,group\n{rules}\n")
    warnings = epaopt(f"check net.inp {PRICED} --pipes rules.csv {flags} --json").answer["warnings"]
    assert [said.endswith(warning or "no warning") for said in warnings] == ([True] if warning else [])


def test_parallel_pipes_keep_their_name_and_a_doubled_demand_factor_is_pointed_out(epaopt):
    flags = f"{PRICED} --default-action parallel --demand-factor 1.6 --json"
    designed = epaopt(f"optimize net.inp {flags} --workers 1 --time-limit 1 --bound 0 -o out.inp").answer
    checked = epaopt(f"check out.inp {flags} --original net.inp").answer
    actions = {pipe["pipe"]: pipe["action"] for pipe in designed["pipes"]}
    assert "parallel" in actions.values()
    assert ({pipe["pipe"]: pipe["action"] for pipe in checked["pipes"]}, checked["warnings"]) == (actions, [])
    assert "demand multiplier of 1.6" in epaopt(f"check out.inp {flags}").err


def test_rules_by_present_diameter_speak_of_the_original(epaopt, folder):
    (folder / "rules.csv").write_text("present_diameter_mm,action,max_diameter_mm\n355.6,size,300\n")
    flags = f"{PRICED} --default-action fixed --pipes rules.csv --split --json"
    designed = epaopt(f"optimize net.inp {flags} -o out.inp".replace("30m", "10m")).answer
    checked = epaopt(f"check out.inp {flags} --original net.inp".replace("30m", "10m")).answer
    assert len(designed["pipes"]) > 6
    assert checked["cost"] == pytest.approx(designed["cost"])
    assert [said for said in checked["warnings"] if "velocity is over" not in said] == []


def test_a_twin_that_no_outage_closed_is_named(epaopt, folder):
    # Without its trunk main, the town lives on a thin second feed that must be doubled.
    text = "[JUNCTIONS]\nA 0 1\nB 0 50\n[RESERVOIRS]\nR 50\n[OPTIONS]\nUNITS LPS\n[PIPES]\n"
    (folder / "two.inp").write_text(f"{text}M R B 500 300 120\nT R A 500 50 120\nU A B 10 300 120\n")
    line = f"optimize two.inp {PRICED} --default-action parallel --workers 1 --time-limit 1 --json"
    assert "not those added beside pipe" in epaopt(f"{line} --outages M,T,U").err
    assert "not those added beside pipe" not in epaopt(f"{line} --outages all").err


def test_demand_that_an_outage_cuts_off_is_named(epaopt):
    ended = epaopt(f"check net.inp {PRICED} --outages 5,7 --json")
    assert (ended.status, "pipes 5 and 7 leave nodes 5, 6 and 7 without water" in ended.err) == (0, True)
