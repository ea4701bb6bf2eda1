"""What a problem uses, so that a method can list what it supports and decline all else.

A feature is a kind ("LinkKind.PUMP", "HeadDecision") or a field that is not neutral ("Loading.fire").
Features are read off the problem's own classes, so one that is added later is declined until it is listed.
"""

from collections.abc import Iterator
from dataclasses import MISSING, Field, fields
from typing import Any

import numpy as np

from epaopt.epanet.inp.drawing import TIE_IN_TAG
from epaopt.problem.limits import Limits
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.support.wording import named

Features = frozenset[str]
MOST_NAMED = 3  # elements in a clause


def features(**names: str) -> Features:
    """features(Loading="fire outage") holds Loading.fire and Loading.outage."""
    return frozenset(f"{owner}.{name}" for owner, listed in names.items() for name in listed.split())


# Pipes between junctions, reservoirs and tanks, in steady cases with fixed demands. Every method lists these.
STEADY_PIPES = features(
    Problem="network catalog options loadings split tank_floors decisions economics margin surge",
    Network="name title nodes links model units law viscosity specific_gravity emitter_exponent "
    "clock tariff tanks setting_head has_constant_power needs_epanet23 engines_agree",
    Nodes="ids kind elevation base_demand draws_water is_joint tags coordinates",
    Links="ids kind start end length diameter roughness minor_loss closed tags vertices",
    NodeKind="JUNCTION RESERVOIR TANK",
    LinkKind="PIPE CHECK_VALVE_PIPE",
    Law="HAZEN_WILLIAMS DARCY_WEISBACH CHEZY_MANNING",
    Options="count group action size diameter roughness parallel_diameter parallel_roughness pressure_class "
    "price cost",
    Action="KEEP NEW PARALLEL CLEAN",
    Loading="name part_of limits demand_factor base_demands demand_factors",
    Limits="min_pressure max_pressure min_stated max_stated min_velocity max_velocity max_gradient",
    TankFloor="node inflow",
    Economics="criterion energy_weight capital_weight running_weight pipe_upkeep pump_upkeep pipe_law",
)
PUMPS_AND_VALVES = features(LinkKind="PUMP PRV PSV PBV FCV TCV GPV PCV")
HEADS = frozenset({"HeadDecision"}) | features(
    HeadDecision="id index kind lowest highest usual_flow running_cost installed_power "
    "pump_price storage_price"
)
PERIOD = features(Network="duration", TankFloor="last_head")
FIRES = features(Loading="fire", Fire="node flow")
OUTAGES = features(Loading="outage closes_parallel")
CONSTRUCTION = features(Problem="construction")
OPTIONAL_PIPES = features(Action="OMIT")
BUDGET = features(Problem="budget")

# In the order in which they are told.
_CLAUSES = {
    "the study has a budget": BUDGET,
    "some pipes are optional": OPTIONAL_PIPES,
    "the network runs over time": PERIOD,
    "the network has controls or rules": features(Network="has_controls", Nodes="switches", Links="switched"),
    "the study has fire cases": FIRES,
    "the study's fires last for some time": features(Fire="duration"),
    "the study has outage cases": OUTAGES,
    "some junctions are left without supply": features(Limits="may_be_cut_off"),
    "the network has pumps": features(LinkKind="PUMP"),
    "the network has valves that may hold the flow back": features(LinkKind="PSV FCV"),
    "the network has valves other than check valves": PUMPS_AND_VALVES,
    "the study has a pump's or a reservoir's head to choose": frozenset({"HeadDecision"}),
    "pumping is billed at the file's tariff": features(Economics="bill_weight"),
    "lost water has a price": features(Economics="water_weight"),
    "the network has leakage or demands that depend on pressure": features(
        Network="pressure_driven has_leakage"
    ),
    "the network has emitters, whose outflows depend on pressure": features(Nodes="emitter"),
    "the study has rules of construction (buildable, min_stretch or max_sizes)": CONSTRUCTION,
    "the study has rules for how its pumps and tanks are run": features(Problem="operating_rules"),
}


def unsupported(problem: Problem, supported: Features) -> str | None:
    """Something that the problem uses and is not `supported`, as a clause; None if there is nothing."""
    return next((clause for clause, _ in _clauses(problem, supported)), None)


def all_unsupported(problem: Problem, supported: Features) -> list[str]:
    """Every such clause, each with the elements that it is about."""
    found = [(clause, _elements(problem, told)) for clause, told in _clauses(problem, supported)]
    return [f"{clause} ({names})" if names else clause for clause, names in found]


def _clauses(problem: Problem, supported: Features) -> Iterator[tuple[str, Features]]:
    """Each with the features that it tells of."""
    extra, is_told = used_by(problem) - supported, False
    if extra == {"LinkKind.GPV"} and TIE_IN_TAG in problem.network.nodes.tags:
        yield "a source is given by a flow test", extra
        return
    for decision in problem.decisions:
        if (kind := type(decision).__name__) in extra - HEADS:
            extra, is_told = extra - {kind}, True
            yield f"it cannot choose {decision.name}", frozenset()
    for clause, told in _CLAUSES.items():
        if extra & told:
            yield clause, extra & told
            extra, is_told = extra - told, True
    if extra and not is_told:  # or it may be just a field of what has been told
        yield f"it does not support {min(extra)}", frozenset()


def _elements(problem: Problem, told: Features) -> str:
    nodes, links = problem.network.nodes, problem.network.links
    of_links = {f"LinkKind.{kind.name}": links.kind == kind for kind in LinkKind}
    of_links["Links.switched"] = links.switched
    of_links["Action.OMIT"] = (problem.options.action == Action.OMIT).any(axis=1)
    for noun, ids, marks in (
        ("link", links.ids, of_links),
        ("node", nodes.ids, {"Nodes.emitter": nodes.emitter}),
    ):
        if marked := [marks[name] for name in told & marks.keys()]:
            return named(noun, [ids[index] for index in np.flatnonzero(np.any(marked, axis=0))], MOST_NAMED)
    return ""


def used_by(problem: Problem) -> Features:
    network, loadings = problem.network, problem.loadings
    kinds = [
        network.law,
        *map(NodeKind, np.unique(network.nodes.kind)),
        *map(LinkKind, np.unique(network.links.kind)),
        *map(Action, np.unique(problem.options.action)),
    ]
    used = {f"{type(kind).__name__}.{kind.name}" for kind in kinds}
    used.update(type(decision).__name__ for decision in problem.decisions)
    records = [problem, network, network.nodes, network.links, problem.options, problem.economics, *loadings]
    records += [*problem.decisions, *problem.tank_floors, *(each.fire for each in loadings if each.fire)]
    for record in records:
        used.update(_fields_in_use(record))
    unlimited = Limits.none(network)
    for limits in {loading.limits for loading in loadings}:
        used.update(_fields_in_use(limits, unlimited))
    return frozenset(used)


def _fields_in_use(record: Any, neutral: object = None) -> Iterator[str]:
    for field in fields(record):
        if _differs(getattr(record, field.name), getattr(neutral, field.name, _default(field))):
            yield f"{type(record).__name__}.{field.name}"


def _default(field: Field[Any]) -> object:
    return field.default if field.default_factory is MISSING else field.default_factory()


def _differs(value: object, neutral: object) -> bool:
    """Without a default, an array is neutral if it is all zero, and anything else is in use."""
    if isinstance(value, np.ndarray):
        return bool(value.any()) if neutral is MISSING else not np.array_equal(value, np.asarray(neutral))
    return neutral is MISSING or bool(value != neutral)
