"""A condensed run must give the verdict of the whole one."""

from dataclasses import asdict, fields, replace

import numpy as np
import pytest

from epaopt.config.as_laid import unchanged
from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.epanet import inp
from epaopt.simulation import condensing
from epaopt.validation.automatic_limits import with_automatic_limits
from epaopt.validation.verdict import judge

# E is cut off for a while, and the valve cannot always pass its flow.
TOWN = """
[JUNCTIONS]
A 10 0
B 22 9 P
C 41 6 Q
D 18 0
E 12 2 P
F 15 4 Q
[RESERVOIRS]
R 12
[TANKS]
T 48 2 0.5 4 6 0
[PIPES]
1 A B 900 150 120
2 B C 700 100 120
3 C T 300 125 120
4 B D 400 100 120
5 D E 300 80 120
6 F C 800 60 120
[PUMPS]
U R A HEAD K
[VALVES]
V D F 100 FCV 4.5
[CURVES]
K 18 48
[PATTERNS]
P 0.3 0.7 1.9 1.2 0.8 2.4 0.5
Q 1.1 0.2 0.9 2.6 1.4 0.4 0.6 1.8 0.1 1.3 2.2
[CONTROLS]
LINK U CLOSED IF NODE T ABOVE 3.8
LINK U OPEN IF NODE T BELOW 1
LINK 5 CLOSED AT TIME 61
LINK 5 OPEN AT TIME 63
[EMITTERS]
B 0.1
[ENERGY]
GLOBAL PRICE 0.2
GLOBAL PATTERN Q
[TIMES]
DURATION 100
HYDRAULIC TIMESTEP 0:10
PATTERN TIMESTEP 3:00
[OPTIONS]
UNITS LPS
"""
LIMITS = {
    "min_pressure": "15m",
    "max_pressure": "45m",
    "max_velocity": "1m/s",
    "min_velocity": "0.2m/s",
    "max_headloss": "8m/km",
}


def verdict(is_known=True):
    built = build(open_study(inp.parse(TOWN.encode(), "town.inp", check_engine=False), LIMITS))
    file = built.file if is_known else None
    problem, design = unchanged(with_automatic_limits(built.problem, file=file))
    return judge(problem, design, inp.patch(built.file, problem.options, design), False, file)


@pytest.mark.parametrize(("block", "is_known"), [(14, True), (500, False)])
def test_a_condensed_run_gives_the_same_verdict(monkeypatch, block, is_known):
    whole = verdict(is_known)
    monkeypatch.setattr(condensing, "MOST_VALUES", 0)
    monkeypatch.setattr(condensing, "BLOCK_VALUES", block)
    monkeypatch.setattr(condensing, "_EVEN_STEPS", 5)
    short = verdict(is_known)
    assert len({found.limit for found in whole.violations}) >= 5 and whole.warnings
    assert len(short.readings.times) < 60 < len(whole.readings.times)
    assert (short.violations, short.warnings, short.time) == (whole.violations, whole.warnings, whole.time)
    for name in {field.name for field in fields(whole.readings)} - {"times", "heads"}:
        ours, expected = getattr(short.readings, name), getattr(whole.readings, name)
        if name in ("pumps", "tanks", "sources", "cases"):
            assert [asdict(one) for one in ours] == [pytest.approx(asdict(one)) for one in expected]
        else:
            np.testing.assert_allclose(ours, expected, err_msg=name)


def test_the_runs_that_are_kept_for_a_file_give_the_verdict_of_fresh_ones():
    kept, fresh = verdict(True), verdict(False)
    assert list(kept.violations) == [
        replace(one, value=pytest.approx(one.value), required=pytest.approx(one.required))
        for one in fresh.violations
    ]
