"""The nodes that govern the cost, and what one more metre would cost at each."""

from typing import Any

import numpy as np

from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Floats
from epaopt.problem.snapshot import Snapshot
from epaopt.report.answer import critical_nodes
from epaopt.simulation.simulator import Simulator
from epaopt.support.errors import SimulationError, SolverError

COLUMNS = ("node", "pressure_m", "margin_m", "loading", "time_s", "price_per_m")
PRICE_NOTE = (
    "The price is what a higher minimum pressure at that node would add to the cost. It is an estimate, "
    "which keeps this design's flows and lets a pipe have two sizes. Outages are not priced."
)
_MOST_FIRES = 40
_LEAST_PRICE = 1e-9  # as a share of the cost
_NEAR_THE_LEAST = 5.0  # m over the least margin; a node with more governs only the LP's own design


def binding_nodes(findings: Findings) -> list[dict[str, Any]]:
    """Every node with a price, dearest first; then those with the least margin. Empty without a design.

    `price_per_m` is None without an LP, and at an unpriced node that an outage governs, or a fire
    for which the LP has no room.
    """
    if findings.design is None or findings.verdict is None:
        return []
    readings, problem, (prices, fires) = findings.verdict.readings, findings.problem, _prices(findings)
    nodes = problem.network.nodes
    is_tight = readings.margin < readings.margin.min() + _NEAR_THE_LEAST
    priced = np.flatnonzero((prices > _LEAST_PRICE * abs(findings.cost or 1.0)) & is_tight)
    dearest = priced[np.argsort(-prices[priced], kind="stable")].tolist()
    rows = []
    for node in dict.fromkeys([*dearest, *(nodes.index[row["node"]] for row in critical_nodes(findings))]):
        case = problem.loadings[readings.governing_loading[node]]
        unknown = np.isnan(prices[node]) or (
            case.is_emergency and case.name not in fires and node not in dearest
        )
        values = (
            nodes.ids[node],
            float(readings.governing_pressure[node]),
            float(readings.margin[node]),
            case.name,
            int(readings.governing_time[node]),
            None if unknown else float(prices[node]) * (node in dearest),
        )
        rows.append(dict(zip(COLUMNS, values, strict=True)))
    return rows


def binding_keys(nodes: list[dict[str, Any]]) -> dict[str, Any]:
    """What `--binding` adds to the JSON."""
    return {"binding": nodes, "binding_note": PRICE_NOTE}


def _prices(findings: Findings) -> tuple[Floats, set[str]]:
    """Also the names of the fires that were priced."""
    from epaopt.optimization.published.lp import head_prices, room_for_fires

    problem, design = findings.problem, findings.design
    assert design is not None
    if problem.operating_rules:  # the LP would move pipes alone
        return np.full(len(problem.network.nodes), np.nan), set()
    try:
        fires = _governing_fires(findings, min(room_for_fires(problem), _MOST_FIRES))
        return head_prices(problem, design, findings.study.solver, fires), {fire.loading for fire in fires}
    except (SimulationError, SolverError):
        return np.full(len(problem.network.nodes), np.nan), set()


def _governing_fires(findings: Findings, most: int) -> list[Snapshot]:
    """Each at its worst step. First come those that govern a node, by their margin."""
    assert findings.verdict is not None and findings.design is not None
    problem, readings = findings.problem, findings.verdict.readings
    governing, cases = set(readings.governing_loading.tolist()), readings.cases
    fires = [at for at, _ in enumerate(cases) if problem.loadings[at].fire]
    fires = sorted(fires, key=lambda at: (at not in governing, cases[at].margin))[: max(most, 0)]
    if not fires:
        return []
    simulator = Simulator(problem)
    simulator.apply(findings.design)
    return [step for at in fires for step in simulator.snapshots(problem.loadings[at], [cases[at].time])]
