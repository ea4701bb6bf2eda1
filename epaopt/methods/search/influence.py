"""How extra head loss in any link moves chosen margins: one adjoint solve per row."""

import numpy as np

from epaopt.hydraulics.linear import Linearisation
from epaopt.methods.search.bench import Bench
from epaopt.methods.search.margins import FLOW, HEAD, INFLOW
from epaopt.problem.arrays import Floats, Ints


def influence_on(
    bench: Bench, linear: Linearisation, flow: Floats, rows: Ints, weight: Floats, summed: bool = False
) -> Floats:
    """(links, rows): the change of weight * reading per metre of push. The rows are of one snapshot.

    With `summed`, one column holds the influence on their total.
    """
    reads, element = bench.margins.reads[rows], bench.margins.element[rows]
    column = np.zeros(len(rows), int) if summed else np.arange(len(rows))
    width = 1 if summed else len(rows)

    def gathered(kind: int, size: int, values: Floats) -> Floats:
        table, wanted = np.zeros((size, width)), reads == kind
        np.add.at(table, (element[wanted], column[wanted]), values[wanted])
        return table

    nodes = len(bench.network.nodes)
    on_heads = gathered(HEAD, nodes, weight)
    if (reads == HEAD).all():
        return linear.influence(on_heads)
    on_flows = gathered(FLOW, len(flow), weight) * np.where(flow < 0, -1.0, 1.0)[:, None]
    if (reads == INFLOW).any():
        on_flows += bench.incidence.T @ gathered(INFLOW, nodes, weight)
    on_drops = linear.conductance[:, None] * on_flows
    return linear.influence(on_heads - bench.incidence @ on_drops) - on_drops
