"""Sweeps and reports serve a kind of decision that they have never heard of."""

from dataclasses import dataclass, replace

import numpy as np

import epaopt
from epaopt.problem.decisions.base import Choice, Costs, Decision, Description, Domain
from epaopt.report.choices import choice_lines, choice_rows
from epaopt.studies import records
from epaopt.studies.layouts import design_of
from tests.studies.support import TREE


@dataclass(frozen=True, kw_only=True)
class Settings(Choice):
    pressures: tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class ValveSettings(Decision[Settings]):
    highest: float
    name = "the settings of a valve"
    present = safest = np.zeros(2)

    @property
    def domain(self):
        return Domain.of_intervals([0, 0], [self.highest] * 2)

    def choice(self, value):
        return Settings(index=self.index, pressures=tuple(value.tolist()))

    def value(self, choice):
        return np.array(choice.pressures)

    def costs(self, choice):
        return Costs()

    def shown(self, network, duties):
        return self.choice(self.present)

    def described(self, choice):
        day, night = ((pressure, "pressure") for pressure in choice.pressures)
        return Description("valve", "{day} by day, {night} at night", {"day": day, "night": night})


def test_a_new_kind_of_decision_is_stored_restored_and_reported():
    reservoirs = [{"id": "1", "min_head": "220m", "max_head": "220m", "price_per_m": 10}]
    found = epaopt.optimize("net.inp", reservoirs=reservoirs, workers=1, bound=0, **TREE).internal
    heads, valve = found.problem.decisions, ValveSettings(id="1", index=0, highest=50)
    problem = replace(found.problem, decisions=(*heads, valve))
    design = replace(found.design, choices=(*found.design.choices, valve.choice(np.array([40.0, 25.5]))))
    found = replace(found, problem=problem, design=design)

    assert choice_lines(found) == [
        ("Reservoir", "1: head 220 m"),
        ("Valve", "1: 40 m by day, 25.5 m at night"),
    ]
    assert [(row["kind"], row["id"], row["choice"]) for row in choice_rows(found)] == [
        ("reservoir", "1", {"head_m": 220, "flow_m3_s": None}),
        ("valve", "1", {"day_m": 40, "night_m": 25.5}),
    ]
    layout = records.decoded(records.encoded(found, "name"), "name").layout
    assert layout.lifts == (("reservoir", "1", 220, 0),)
    assert design_of(problem, layout).choices == design.choices
    for others in heads, (*heads, replace(valve, highest=30)), (*heads, replace(valve, id="2")):
        assert design_of(replace(problem, decisions=others), layout) is None
