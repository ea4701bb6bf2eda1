"""The Pyomo formulation that `lp`, `lpg` and `ilp` share.

Links, nodes and loadings are indexed by their IDs. All that depends on the flows is a mutable parameter or
a variable's bound, so one model serves every iteration. With `flow_change` fixed at 0 it is the split-pipe
LP; with `choice` binary and `flow_change` free it is the assignment ILP. Limits have penalised slack, so
that the model answers at any flows.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot

_NO_CLASS = 1e3  # m: stands for the pressure class of an option that has none


def build(problem: Problem, snapshots: Sequence[Snapshot], flow_unit: float, cost_unit: float) -> Any:
    """Flow changes count in `flow_unit` and the objective in `cost_unit`, to keep the numbers near 1."""
    network, counts = problem.network, problem.options.count
    model = pyo.ConcreteModel("sizing")
    model.links = pyo.Set(initialize=network.links.ids)
    model.nodes = pyo.Set(initialize=network.nodes.ids)
    model.loadings = pyo.Set(initialize=[snapshot.loading for snapshot in snapshots])
    choices = [(link, k) for link, count in zip(network.links.ids, counts, strict=True) for k in range(count)]
    model.choices = pyo.Set(initialize=choices, dimen=2)
    model.choice = pyo.Var(model.choices, bounds=(0, 1), initialize=0)
    model.head = pyo.Var(model.nodes, model.loadings, initialize=0)
    model.flow_change = pyo.Var(model.links, model.loadings, initialize=0)
    model.miss = pyo.Var(pyo.Any, dense=False, bounds=(0, None), initialize=0)
    _add_whole_length(model, problem)
    _add_head_choices(model, problem)
    _add_head_loss(model, problem)
    _add_continuity(model, problem)
    _add_pressure_limits(model, problem, snapshots)
    _add_flow_limits(model, problem, snapshots)
    _add_tank_limits(model, problem, snapshots, flow_unit)
    _add_objective(model, problem, cost_unit)
    return model


def choices_of(model: Any, problem: Problem, link: int) -> list[Any]:
    return [model.choice[problem.network.links.ids[link], k] for k in range(problem.options.count[link])]


def chosen_head_variables(model: Any, problem: Problem) -> list[Any]:
    """In the order of Problem.heads."""
    links, nodes = problem.network.links, problem.network.nodes
    return [
        model.pump_head[links.ids[decision.index]]
        if decision.kind == "pump"
        else model.reservoir_head[nodes.ids[decision.index]]
        for decision in problem.heads
    ]


def _weighted(weights: Any, variables: Sequence[Any]) -> Any:
    return sum(float(weight) * variable for weight, variable in zip(weights, variables, strict=False))


def _add_whole_length(model: Any, problem: Problem) -> None:
    """Each link p is laid along its whole length, and as the first link g of its group.

        sum over k of x[p, k] = 1,    x[p, k] = x[g, k]

    x, `choice`, is the share of the length that takes option k.
    """
    links, group = problem.network.links, problem.options.group
    model.whole_length = pyo.Constraint(
        model.links, rule=lambda m, p: sum(choices_of(m, problem, links.index[p])) == 1
    )

    def same(m: Any, p: str, k: int) -> Any:
        first = links.ids[group[links.index[p]]]
        return pyo.Constraint.Skip if first == p else m.choice[p, k] == m.choice[first, k]

    model.same_size = pyo.Constraint(model.choices, rule=same)


def _add_head_choices(model: Any, problem: Problem) -> None:
    """A chosen pump head is its gain at the duty point. A chosen reservoir head Z serves every loading.

    H[reservoir, c] = Z
    """
    links, nodes = problem.network.links, problem.network.nodes
    model.pumps = pyo.Set(
        initialize=[links.ids[decision.index] for decision in problem.heads if decision.kind == "pump"]
    )
    model.reservoirs = pyo.Set(
        initialize=[nodes.ids[decision.index] for decision in problem.heads if decision.kind == "reservoir"]
    )
    model.pump_head = pyo.Var(model.pumps, initialize=0)
    model.reservoir_head = pyo.Var(model.reservoirs, initialize=0)
    model.source_head = pyo.Constraint(
        model.reservoirs, model.loadings, rule=lambda m, n, c: m.head[n, c] == m.reservoir_head[n]
    )


def _add_head_loss(model: Any, problem: Problem) -> None:
    """Tie the head drop along each link p = (i, j), in each loading c, to what is laid.

        H[i, c] - H[j, c] = sum over k of h[p, k, c] x[p, k] + g[p, c] dq[p, c] - r[p, c] P[p] + e+ - e-

    h, `loss`, is the loss (m) of option k over the whole length at the given flow, negative where water
    runs from j to i. g, `slope`, is its derivative in the flow. r, `gain`, is what a chosen pump adds in
    this loading per metre of its duty head P. e+ and e- are free of charge only at a shut link or a
    throttling valve.
    """
    links, ids, counts = problem.network.links, problem.network.nodes.ids, problem.options.count
    model.loss = pyo.Param(model.choices, model.loadings, mutable=True, initialize=0.0)
    model.slope = pyo.Param(model.links, model.loadings, mutable=True, initialize=0.0)
    model.gain = pyo.Param(model.pumps, model.loadings, mutable=True, initialize=1.0)
    model.extra_drop = pyo.Var(model.links, model.loadings, bounds=(0, None), initialize=0)
    model.extra_rise = pyo.Var(model.links, model.loadings, bounds=(0, None), initialize=0)

    def rule(m: Any, p: str, c: str) -> Any:
        link = links.index[p]
        loss = sum(m.loss[p, k, c] * m.choice[p, k] for k in range(counts[link]))
        loss += m.slope[p, c] * m.flow_change[p, c] + m.extra_drop[p, c] - m.extra_rise[p, c]
        if p in m.pumps:
            loss -= m.gain[p, c] * m.pump_head[p]
        return m.head[ids[links.start[link]], c] - m.head[ids[links.end[link]], c] - loss == 0

    model.head_loss = pyo.Constraint(model.links, model.loadings, rule=rule)


def _inflow_changes(model: Any, problem: Problem, loading: str) -> dict[int, Any]:
    links = problem.network.links
    inflow: dict[int, Any] = defaultdict(float)
    for link, name in enumerate(links.ids):
        inflow[int(links.end[link])] += model.flow_change[name, loading]
        inflow[int(links.start[link])] -= model.flow_change[name, loading]
    return inflow


def _add_continuity(model: Any, problem: Problem) -> None:
    """The given flows meet the demands, so at each junction their changes cancel.

    sum of dq into the junction - sum of dq out of it = 0
    """
    nodes = problem.network.nodes
    model.continuity = pyo.Constraint(pyo.Any)
    for loading in model.loadings:
        for node, inflow in _inflow_changes(model, problem, loading).items():
            if nodes.is_junction[node]:
                model.continuity[nodes.ids[node], loading] = inflow == 0


def _add_pressure_limits(model: Any, problem: Problem, snapshots: Sequence[Snapshot]) -> None:
    """Keep each node n within its limits, and within the pressure class of each pipe p that ends there.

        z[n] + least[n, c] + margin[n, c] <= H[n, c] <= z[n] + most[n, c] - headroom
        H[n, c] <= z[n] + sum over k of class[p, k] x[p, k]

    The last row is exact for one size per pipe; the pieces of a split pipe are checked afterwards.
    """
    nodes, links, classes = problem.network.nodes, problem.network.links, problem.options.pressure_class
    model.margin = pyo.Param(model.nodes, model.loadings, mutable=True, initialize=0.0)
    model.headroom = pyo.Param(mutable=True, initialize=0.0)
    model.min_head, model.max_head, model.pressure_class = (pyo.Constraint(pyo.Any) for _ in range(3))
    for snapshot in snapshots:
        c, limits = snapshot.loading, snapshot.limits
        for node, n in enumerate(nodes.ids):
            pressure = model.head[n, c] - nodes.elevation[node]
            if np.isfinite(least := float(limits.min_pressure[node])):
                model.min_head[n, c] = pressure + model.miss["low", n, c] - model.margin[n, c] >= least
            if np.isfinite(most := float(limits.max_pressure[node])):
                model.max_head[n, c] = pressure - model.miss["high", n, c] + model.headroom <= most
        for link in np.flatnonzero(np.isfinite(classes).any(axis=1)).tolist():
            rated = _weighted(np.minimum(classes[link], _NO_CLASS), choices_of(model, problem, link))
            ends = np.array([links.start[link], links.end[link]])
            for node in ends[nodes.tests_pressure_class[ends]]:
                p, n = links.ids[link], nodes.ids[node]
                pressure = model.head[n, c] - nodes.elevation[node] + model.headroom
                model.pressure_class[p, n, c] = pressure - model.miss["class", p, n, c] <= rated


def _add_flow_limits(model: Any, problem: Problem, snapshots: Sequence[Snapshot]) -> None:
    """Keep each flow within what the velocity and head-loss limits allow the chosen option.

        sum over k of least[p, k, c] x[p, k] <= s[p, c] dq[p, c] <= sum over k of most[p, k, c] x[p, k]

    s, `direction`, is the sign of the given flow; `least_change` and `most_change` are measured from it.
    """
    links, counts = problem.network.links, problem.options.count
    model.min_flow, model.max_flow = pyo.Constraint(pyo.Any), pyo.Constraint(pyo.Any)
    model.direction = pyo.Param(model.links, model.loadings, mutable=True, initialize=1.0)
    model.least_change = pyo.Param(model.choices, model.loadings, mutable=True, initialize=0.0)
    model.most_change = pyo.Param(model.choices, model.loadings, mutable=True, initialize=0.0)
    for snapshot in snapshots:
        c, limits = snapshot.loading, snapshot.limits
        for link in np.flatnonzero(links.is_pipe & ~snapshot.closed).tolist():
            p, options = links.ids[link], range(counts[link])
            change = model.direction[p, c] * model.flow_change[p, c]
            if limits.min_velocity[link] > 0:
                least = sum(model.least_change[p, k, c] * model.choice[p, k] for k in options)
                model.min_flow[p, c] = change + model.miss["slow", p, c] - least >= 0
            if np.isfinite(min(limits.max_velocity[link], limits.max_gradient[link])):
                most = sum(model.most_change[p, k, c] * model.choice[p, k] for k in options)
                model.max_flow[p, c] = change - model.miss["fast", p, c] - most <= 0


def _add_tank_limits(model: Any, problem: Problem, snapshots: Sequence[Snapshot], flow_unit: float) -> None:
    """No tank t drains faster than allowed.

    inflow[t, c] + sum of dq into the tank - sum of dq out of it >= least[t, c]
    """
    ids = problem.network.nodes.ids
    model.inflow = pyo.Param(model.nodes, model.loadings, mutable=True, initialize=0.0)
    model.tank_inflow = pyo.Constraint(pyo.Any)
    for snapshot in snapshots:
        if snapshot.min_inflow is not None:
            c, changes = snapshot.loading, _inflow_changes(model, problem, snapshot.loading)
            for tank in np.flatnonzero(np.isfinite(snapshot.min_inflow)).tolist():
                inflow = model.inflow[ids[tank], c] + changes[tank] + model.miss["drained", ids[tank], c]
                model.tank_inflow[ids[tank], c] = inflow >= snapshot.min_inflow[tank] / flow_unit


def _add_objective(model: Any, problem: Problem, cost_unit: float) -> None:
    """Minimise the study's criterion, and a penalty on all that is missed.

        cost = sum of c[p, k] x[p, k] + sum of a[l] (chosen head l) + a0
        objective = (cost + penalty * missed) / cost_unit

    a and a0 are the tangent to the price of the pumps and reservoirs. `overrun` marks the options that
    the given flows rule out.
    """
    links, head_choices = problem.network.links, chosen_head_variables(model, problem)
    model.lift_price = pyo.Param(range(len(head_choices)), mutable=True, initialize=0.0)
    model.lift_offset = pyo.Param(mutable=True, initialize=0.0)
    model.penalty = pyo.Param(mutable=True, initialize=0.0)
    model.overrun = pyo.Param(model.choices, mutable=True, initialize=0.0)
    model.drop_counts = pyo.Param(model.links, model.loadings, mutable=True, initialize=1.0)
    model.rise_counts = pyo.Param(model.links, model.loadings, mutable=True, initialize=1.0)
    model.pipe_cost = pyo.Expression(
        model.links,
        rule=lambda m, p: _weighted(
            problem.options.cost[links.index[p]], choices_of(m, problem, links.index[p])
        ),
    )
    of_heads = sum(model.lift_price[k] * head for k, head in enumerate(head_choices)) + model.lift_offset
    model.cost = pyo.Expression(expr=sum(model.pipe_cost.values()) + of_heads)
    model.missed = pyo.Expression(
        expr=sum(model.miss.values())
        + pyo.sum_product(model.overrun, model.choice)
        + pyo.sum_product(model.drop_counts, model.extra_drop)
        + pyo.sum_product(model.rise_counts, model.extra_rise)
    )
    model.objective = pyo.Objective(expr=(model.cost + model.penalty * model.missed) * (1 / cost_unit))


def add_user_names(model: Any, problem: Problem) -> None:
    """What a user's hook addresses: pipes by ID, and sizes by their inner diameter in mm.

    share[p, d] = sum of x[p, k] over the options k that lay d;    diameter[p] = sum of D[p, k] x[p, k]
    """
    links, options = problem.network.links, problem.options
    shares: dict[tuple[str, float | str], Any] = defaultdict(float)
    sizes, diameters = {}, {}
    for link in np.flatnonzero(links.is_pipe).tolist():
        p, choices = links.ids[link], choices_of(model, problem, link)
        labels = [_label(problem, link, option) for option in range(len(choices))]
        for label, choice in zip(labels, choices, strict=True):
            shares[p, label] += choice
        sizes[p] = list(dict.fromkeys(labels))
        diameters[p] = _weighted(1e3 * options.diameter[link], choices)
    model.pipes = pyo.Set(initialize=list(sizes))
    model.sizes = pyo.Set(model.pipes, initialize=sizes)
    model.share = pyo.Expression(list(shares), rule=lambda m, p, d: shares[p, d])
    model.diameter = pyo.Expression(model.pipes, rule=lambda m, p: diameters[p])


def _label(problem: Problem, link: int, option: int) -> float | str:
    size = problem.options.size[link, option]
    if size < 0:
        return Action(problem.options.action[link, option]).name.lower()
    return round(1e3 * problem.catalog.sizes[size].diameter, 2)
