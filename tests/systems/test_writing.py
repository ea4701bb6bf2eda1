"""What the search simulates is what the written file does in plain EPANET, whatever was chosen before."""

import numpy as np
import pytest

from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.epanet import inp
from epaopt.problem.design import Design
from epaopt.simulation.simulator import Simulator
from epaopt.studies.layouts import design_of, layout_of
from tests.builders import NETWORKS
from tests.systems.schemes import played

MORE = """[TANKS]
 Spare 78 3 0 9 12 20
[PIPES]
 Spur Mill Spare 200 150 120
[RULES]
RULE both
IF SYSTEM CLOCKTIME >= 6 PM
THEN PUMP Assist STATUS IS CLOSED
AND PIPE 6 STATUS IS CLOSED
ELSE PIPE 6 STATUS IS OPEN
AND VALVE River SETTING IS 40
PRIORITY 3
[TIMES]
 Pattern Start 5:00
 Start ClockTime 9:30 pm
[OPTIONS]
 Accuracy 0.00001
[END]"""
TOWN = (NETWORKS / "pumped_town.inp").read_text().replace("[END]", "")
# The later tank must stand before the pipes.
TOWN = TOWN.replace("[PIPES]", MORE[: MORE.index("[PIPES]")] + "[PIPES]", 1) + MORE[MORE.index("[PIPES]") :]
MODELS = "model,price,flow_lps,head_m,efficiency\nA,10,50,70,\nB,20,0,95,\n,,60,75,80%\n,,90,50,60%\n"
TANKS = [
    {
        "id": "Tower",
        "diameters": ["15m", "25m"],
        "elevations": ["78m", "83m"],
        "price_per_m": 3,
        "keep": True,
    },
    {"id": "Spare", "diameters": ["12m", "14m"], "optional": True, "price_curve": [[0, 5], [2000, 50]]},
]
VALVE = {"id": "River", "min_setting": "0m", "max_setting": "50m", "price": 7}
STUDIES = {
    "timetables": {
        "pumps": [
            {"id": "Duty", "models": "models.csv", "keep": True, "operate": "timetable", "speeds": [0.95, 1]},
            {"id": "Assist", "operate": "timetable"},
        ],
        "valves": [VALVE | {"operate": "timetable"}],
    },
    "levels": {
        "tanks": [TANKS[0], TANKS[1] | {"optional": False}],
        "pumps": [
            {"id": "Duty", "operate": "levels", "tank": "Tower"},
            {"id": "Assist", "operate": "levels", "tank": "Spare", "times": ["06:30", "12:00", "22:00"]},
        ],
        "valves": [VALVE | {"operate": "timetable", "times": ["00:00", "12:30"], "optional": True}],
    },
    "switched": {
        "pumps": [
            {"id": "Duty", "models": "models.csv", "keep": True},
            {"id": "Assist", "min_head": "60m", "max_head": "80m"},
        ],
        "valves": [VALVE | {"optional": True}],
    },
}
VARIANTS = {
    "plain": TOWN,
    "constant power in kPa": TOWN.replace("Works  Station  HEAD Head", "Works Station POWER 45", 1).replace(
        "[END]", "Pressure KPA\n[END]"
    ),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("study", STUDIES)
def test_the_file_and_the_open_engine_agree(study, variant, saved):
    saved(MODELS, "models.csv")
    keys = {"min_pressure": "20m", "default_action": "fixed", "tanks": TANKS, **STUDIES[study]}
    built, rng = build(open_study(saved(VARIANTS[variant]), keys)), np.random.default_rng(1)
    problem, simulator = built.problem, Simulator(built.problem, "2.2")
    for _ in range(6):
        values = (rng.uniform(one.domain.low, one.domain.high) for one in problem.decisions)
        choices = tuple(one.choice(value) for one, value in zip(problem.decisions, values, strict=True))
        design = Design(np.zeros(len(problem.network.links), int), choices=choices)
        simulator.apply(design)
        run, data = simulator.run(problem.loadings[0]), inp.patch(built.file, problem.options, design).data
        day, hours = played(data), np.arange(25) * 3600
        ours, theirs = np.searchsorted(run.times, hours), np.searchsorted(day.times, hours)
        assert run.head[ours, -2:] == pytest.approx(day.head[theirs, -2:], abs=5e-3)
        assert run.power[ours] == pytest.approx(day.power[theirs, 9:11], rel=5e-3, abs=0.01)
        assert run.head[ours, 6].clip(-50) == pytest.approx(day.head[theirs, 6].clip(-50), abs=0.05)
        assert design_of(problem, layout_of(problem, design)).choices == choices

        again = build(open_study(saved(data.decode(), "design.inp"), keys)).problem
        for first, choice, second in zip(problem.decisions, choices, again.decisions, strict=True):
            if second not in again.heads:
                shown = second.shown(again.network, {})
                assert second.costs(shown) == pytest.approx(first.costs(choice))
                assert second.described(shown).wording == first.described(choice).wording


def test_only_the_rows_that_drive_the_pump_give_way(saved):
    keys = {
        "min_pressure": "20m",
        "default_action": "fixed",
        "pumps": [{"id": "Assist", "operate": "timetable"}],
    }
    built = build(open_study(saved(TOWN), keys))
    (decision,) = built.problem.decisions
    design = Design(
        np.zeros(len(built.problem.network.links), int), choices=(decision.choice(np.arange(24) < 2),)
    )
    patched = inp.patch(built.file, built.problem.options, design)
    lines = [" ".join(line.split()) for line in patched.data.decode().splitlines()]
    assert [line for line in (" ".join(line.split()) for line in TOWN.splitlines()) if line not in lines] == [
        "Assist Works Station HEAD Head",
        "Assist Closed",
        "LINK Assist OPEN IF NODE Tower BELOW 2.4",
        "LINK Assist CLOSED IF NODE Tower ABOVE 3.2",
        "THEN PUMP Assist STATUS IS CLOSED",
        "AND PIPE 6 STATUS IS CLOSED",
    ]
    assert "THEN PIPE 6 STATUS IS CLOSED" in lines and "Assist_timetable 0 0 0 0 0 1" in lines
    assert "controls on lines" in patched.warnings[0] and "rule both" in patched.warnings[0]
    assert decision.described(design.choices[0]).wording == "runs 21:30-23:30"
