"""How extra head loss in a link moves chosen margins: one adjoint solve per row."""

import numpy as np

from epaopt.optimization.search.bench import Bench
from epaopt.optimization.search.margins import FLOW, HEAD, INFLOW
from epaopt.problem.arrays import Floats, Ints, totals
from epaopt.simulation.linear import Linearisation


def influence_on_each(
    bench: Bench, linear: Linearisation, flow: Floats, rows: Ints, weight: Floats, pushed: Ints
) -> Floats:
    """(pushed, rows): the change of weight * reading per metre of push. The rows are of one snapshot."""
    (node, row, on_head), (link, link_row, on_drop) = _terms(bench, linear, flow, rows, weight)
    on_heads = np.zeros((len(node), len(rows)))
    on_heads[np.arange(len(node)), row] = on_head
    influence = linear.influence_among(pushed, node, on_heads)
    place, term = np.nonzero(pushed[:, None] == link)
    influence[place, link_row[term]] -= on_drop[term]
    return influence


def influence_on_sum(bench: Bench, linear: Linearisation, flow: Floats, rows: Ints, weight: Floats) -> Floats:
    """Per link, the change of the sum of weight * reading per metre of push."""
    (node, _, on_head), (link, _, on_drop) = _terms(bench, linear, flow, rows, weight)
    on_heads = totals(node, on_head, len(bench.network.nodes))
    return linear.influence(on_heads[:, None])[:, 0] - totals(link, on_drop, len(flow))


def _terms(
    bench: Bench, linear: Linearisation, flow: Floats, rows: Ints, weight: Floats
) -> tuple[tuple[Ints, Ints, Floats], tuple[Ints, Ints, Floats]]:
    """The rows as weights on heads and on the links' own pushes: (node or link, place in rows, weight)."""
    reads, element, links = bench.margins.reads[rows], bench.margins.element[rows], bench.network.links
    of_head, row = np.flatnonzero(reads == HEAD), np.flatnonzero(reads == FLOW)
    link = element[row]
    sign = np.where(flow[link] < 0, -1.0, 1.0)
    if len(of_inflow := np.flatnonzero(reads == INFLOW)):
        feeds = bench.incidence[element[of_inflow]].tocoo()
        link, row, sign = map(np.append, (link, row, sign), (feeds.col, of_inflow[feeds.row], feeds.data))
    on_drop = linear.conductance[link] * sign * weight[row]
    on_heads = (
        np.concatenate([element[of_head], links.start[link], links.end[link]]),
        np.concatenate([of_head, row, row]),
        np.concatenate([weight[of_head], on_drop, -on_drop]),
    )
    return on_heads, (link, row, on_drop)
