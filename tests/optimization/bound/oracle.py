"""Seeded problems of every kind that the bound covers, and all their designs run in plain EPANET."""

import itertools
import os
from dataclasses import dataclass, replace
from functools import cache
from math import inf

import numpy as np

from epaopt.config.options import PipeRule
from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project
from epaopt.optimization.bound import prove
from epaopt.optimization.bound.enclosure import arc_flows
from epaopt.optimization.bound.node_solver import Node, NodeSolver
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE
from epaopt.problem.loadings import Fire, Loading
from epaopt.problem.run import OPTIMAL_GAP, Run
from tests.builders import ROUGHNESS, problem_from, random_network

ROUNDS = int(os.environ.get("EPAOPT_BOUND_ROUNDS", "1"))
LAWS = ("H-W", "D-W", "C-M")
KINDS = (
    "plain",
    "two sources",
    "velocity",
    "least velocity",
    "head loss",
    "most pressure",
    "pressure class",
    "rehabilitation",
    "group",
    "loadings",
    "fire",
    "outage",
    "check valve",
    "closed pipe",
    "inflow",
    "trickle",
)
SIZES = {80: 21.3, 150: 42.7, 250: 88.1}
TRICKLE_SIZES = {12: 2.13, 20: 4.27, 32: 8.81}  # flows in these are laminar or transitional


def make(kind, law, seed):
    sources = 2 if kind in ("two sources", "most pressure", "check valve", "inflow") or seed % 3 == 2 else 1
    text = random_network(seed, 4, 3 - sources, sources, law, minor_loss=8.0 * (seed % 2))
    rows = text.splitlines()
    for k, row in enumerate(rows):
        words = row.split()
        if kind == "check valve" and words[0] in ("P2", "P5"):
            rows[k] += " CV"
        elif kind == "closed pipe" and words[0] == "P4":
            rows[k] += " CLOSED"
        elif kind == "inflow" and words[0] == "J2":
            rows[k] = f"J2 {words[1]} -25"
        elif kind == "trickle" and words[0].startswith("J"):
            rows[k] = f"{words[0]} {float(words[1]) / 5 + 20} {float(words[2]) / 400}"
        elif kind == "rehabilitation" and words[0] in ("P0", "P1", "P2", "P3"):
            rows[k] = " ".join([*words[:4], "125", *words[5:]])
    cleaned = {"H-W": 150, "D-W": 1e-6, "C-M": 0.008}[law]
    rules = {
        "rehabilitation": {
            "P0": PipeRule(action="parallel"),
            "P1": PipeRule(action="parallel_or_clean", clean_price=9.0, clean_roughness=cleaned),
            "P2": PipeRule(action="fixed"),
            "P3": PipeRule(action="replace"),
        },
        "group": {"P1": PipeRule(group="a"), "P4": PipeRule(group="a")},
    }.get(kind)
    sizes = TRICKLE_SIZES if kind == "trickle" else SIZES
    problem = problem_from("\n".join(rows), sizes, min_pressure=24.0, rules=rules)
    limits, loadings = problem.limits, problem.loadings
    if kind == "velocity":
        limits.max_velocity[:] = 1.2
    elif kind == "least velocity":
        limits.min_velocity[:] = 0.45
    elif kind == "head loss":
        limits.max_gradient[:] = 0.008
    elif kind == "most pressure":
        limits.max_pressure[0] = 47 - problem.network.nodes.elevation[0]
    elif kind == "pressure class":
        rating = np.where(problem.options.size == 0, 36.0, np.inf)
        problem = replace(problem, options=replace(problem.options, pressure_class=rating))
    elif kind == "loadings":
        loadings += (Loading(name="east", limits=limits, base_demands={3: 35.0e-3, 1: 0.0}),)
    elif kind == "fire":
        burning = replace(limits, min_pressure=limits.min_pressure - 10)
        loadings += tuple(Loading(name=f"fire {j}", limits=burning, fire=Fire(j, 0.03)) for j in (1, 3))
    elif kind == "outage":
        loadings += (Loading(name="outage", limits=limits, outage=4),)
    return replace(problem, loadings=loadings)


@dataclass
class Known:
    design: Design
    cost: float
    miss: float  # the worst, in the units of the validation tolerance
    heads: list  # per loading
    flows: list


@cache
def enumerated(kind, law, seed):
    """The problem, and all its designs, cheapest first."""
    problem = make(kind, law, seed)
    return problem, every_design(problem)


def every_design(problem):
    options = problem.options
    leaders, decision = np.unique(options.group, return_inverse=True)
    known = []
    for choice in itertools.product(*map(range, options.count[leaders])):
        design = Design(np.array(choice)[decision])
        known.append(Known(design, design.blend(options.cost).sum(), 0.0, [], []))
    for loading in problem.loadings:
        with Project(_text(problem, loading).encode(), "2.3") as project:
            project.call("setoption", 1, 1e-8)
            project.call("openH")
            for entry in known:
                _run(project, problem, loading, entry)
    return sorted(known, key=lambda entry: entry.cost)


def optimum(known, tolerance):
    return next((entry.cost for entry in known if entry.miss <= tolerance), None)


def lies_in(statement, box, entry):
    frame, noise = statement.frame, 2e-6
    ends = arc_flows(frame, box.low), arc_flows(frame, box.high)
    flow = np.concatenate([flow[statement.links] for flow in entry.flows])
    head = np.concatenate(entry.heads) - statement.datum
    leak = (
        1e-8 + 2 * statement.leak[statement.is_closed | statement.is_check_valve | statement.is_device].sum()
    )
    return (
        box.allowed[statement.link_decision, entry.design.option[statement.links]].all()
        and np.all((np.minimum(*ends) - leak <= flow) & (flow <= np.maximum(*ends) + leak))
        and np.all((box.head_low - noise <= head) & (head <= box.head_high + noise))
    )


def assert_never_dropped(problem, statement, entry, by_node):
    """Down the boxes that hold a design, with a target just above its cost. The first box is tightened."""
    node_solver, target = NodeSolver(problem, statement, "highs", entry.cost), entry.cost * (1 + 1e-7)
    (node,) = node_solver.survey(Node(0.0, statement.root, by_node=by_node), target, inf).open
    nodes = node_solver.tighten(node, int(entry.cost) % len(node.box.low), target, inf).open
    assert lies_in(statement, nodes[0].box, entry) and node.bound <= entry.cost
    for _ in range(15):
        results = node_solver.explore(nodes, target, work=1, seconds=inf)
        if results.floor <= entry.cost + 1e-6:
            break
        # Within EPANET's noise, a design can lie in both halves of a box.
        nodes = [node for node in results.open if lies_in(statement, node.box, entry)]
        assert nodes and min(nodes).bound <= entry.cost


def assert_closes(problem, known, start=None):
    best, steps = optimum(known, TOLERANCE), []
    outcome = prove(problem, start, Run(report=steps.append), 600)
    if best is None:
        assert outcome.infeasible and outcome.design is None and outcome.lower_bound is None
        return
    assert not outcome.infeasible
    assert best * (1 - OPTIMAL_GAP) <= outcome.lower_bound <= best + 1e-6
    assert max(step.lower_bound for step in steps) <= best + 1e-6
    option = (outcome.design or start).option
    found = next(entry for entry in known if np.array_equal(entry.design.option, option))
    assert found.miss <= TOLERANCE and found.cost <= optimum(known, 0) * (1 + OPTIMAL_GAP)


def _text(problem, loading):
    """Written from the arrays, with a hair-thin twin beside each pipe that may get one."""
    network, nodes, links = problem.network, problem.network.nodes, problem.network.links
    demand = nodes.base_demand.copy()
    demand[list(loading.base_demands)] = list(loading.base_demands.values())
    if loading.fire:
        demand[loading.fire.node] += loading.fire.flow
    rows = ["[JUNCTIONS]"]
    for i in range(len(nodes)):
        rows += ["[RESERVOIRS]"] * (i == nodes.junction_count)
        rows.append(
            f"N{i} {nodes.elevation[i]} {demand[i] / network.units.flow if nodes.is_junction[i] else ''}"
        )
    rows.append("[PIPES]")
    rough = ROUGHNESS[network.law.value]
    for k in range(len(links)):
        status = "CLOSED" if links.closed[k] or k == loading.outage else ("CV", "OPEN")[links.kind[k]]
        ends = f"N{links.start[k]} N{links.end[k]}"
        rows.append(f"L{k} {ends} {links.length[k]} 99 {rough} {links.minor_loss[k]} {status}")
    for k in np.flatnonzero(problem.options.may_be_doubled):
        rows.append(f"T{k} N{links.start[k]} N{links.end[k]} {links.length[k]} 99 {rough}")
    return "\n".join(
        [*rows, "[OPTIONS]", "UNITS LPS", f"HEADLOSS {network.law.value}", "TRIALS 200", "[END]\n"]
    )


def _run(project, problem, loading, entry):
    network, options, limits = problem.network, problem.options, loading.limits
    links, doubled = network.links, np.flatnonzero(options.may_be_doubled)
    twins = entry.design.blend(options.parallel_diameter)[doubled]
    diameter = np.append(entry.design.blend(options.diameter), np.maximum(twins, 1e-4))
    roughness = entry.design.blend(options.roughness) / network.roughness_unit
    indices = list(range(1, len(diameter) + 1))
    project.set_link_values(LinkValue.DIAMETER, indices, (1000 * diameter).tolist())
    project.set_link_values(LinkValue.ROUGHNESS, indices[: len(links)], roughness.tolist())
    project.call("initH", 10)
    project.seconds("runH")
    head, flow = project.node_values(NodeValue.HEAD), project.link_values(LinkValue.FLOW) * network.units.flow
    velocity = project.link_values(LinkValue.VELOCITY)[: len(links)]
    flow[doubled] += flow[len(links) :]
    pressure = head - network.nodes.elevation
    misses = [
        limits.min_pressure - pressure,
        pressure - limits.max_pressure,
        velocity - limits.max_velocity,
        limits.min_velocity - velocity,
        1000 * (np.abs(head[links.start] - head[links.end]) / links.length - limits.max_gradient),
        np.maximum(pressure[links.start], pressure[links.end]) - entry.design.blend(options.pressure_class),
    ]
    entry.miss = max(entry.miss, np.concatenate(misses).max())
    entry.heads.append(head)
    entry.flows.append(flow[: len(links)])


def shaken(multipliers, rng, spread):
    prices = {name: one for name, one in vars(multipliers).items() if name != "cutsets"}
    return replace(
        multipliers, **{name: one * rng.lognormal(0, spread, len(one)) for name, one in prices.items()}
    )
