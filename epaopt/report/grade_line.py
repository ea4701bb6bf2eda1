"""The hydraulic grade line over the ground, from a source to the critical node."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import dijkstra

from epaopt.config.quantities import LENGTH
from epaopt.pipeline.findings import Findings
from epaopt.problem.arrays import Floats
from epaopt.problem.network import Network, NodeKind
from epaopt.report import palette
from epaopt.report.chart import Chart, Trace, axis, chart, label, line, numbers
from epaopt.report.formatting import Formats

_TRICKLE = 1e-8  # m3/s; a link with less, or with flow the wrong way, is a last resort


def supply_route(network: Network, flow: Floats, node: int) -> tuple[list[int], list[int]]:
    """The nodes and links from a source to `node`, with the flow and along the links that carry most."""
    links, count = network.links, len(network.nodes)
    starts, ends = np.r_[links.start, links.end].tolist(), np.r_[links.end, links.start].tolist()
    effort = 1 / np.fmax(np.r_[flow, -flow], _TRICKLE / (1 + count * np.tile(links.closed, 2)))
    easiest = {(ends[arc], starts[arc]): arc for arc in np.argsort(-effort).tolist()}
    upstream = sp.csr_matrix((effort[list(easiest.values())], np.array(list(easiest)).T), (count, count))
    distance, towards = dijkstra(upstream, indices=node, return_predecessors=True)
    nodes, route = [int(np.where(network.nodes.is_junction, np.inf, distance).argmin())], []
    while (following := int(towards[nodes[-1]])) >= 0:
        route.append(easiest[following, nodes[-1]] % len(links))
        nodes.append(following)
    return nodes, route


def grade_line(findings: Findings) -> Chart | None:
    network, verdict = findings.problem.network, findings.verdict
    if findings.design is None or verdict is None or verdict.critical_node not in network.nodes.index:
        return None
    readings, formats = verdict.readings, Formats(network)
    nodes, route = supply_route(network, readings.critical_flow, network.nodes.index[verdict.critical_node])
    if not route:
        return None
    factor, unit = formats.factor(LENGTH), formats.label(LENGTH)
    limits = next(case for case in findings.problem.loadings if case.name == verdict.loading).limits
    # A reservoir's elevation is its water level, and says nothing of the ground.
    ground = np.where(network.nodes.kind == NodeKind.RESERVOIR, np.nan, network.nodes.elevation)[nodes]
    needed = np.where(limits.min_stated[nodes], ground + limits.min_pressure[nodes], np.nan)
    head, names = readings.critical_head[nodes], [network.nodes.ids[node] for node in nodes]
    x = numbers(np.r_[0, np.cumsum(network.links.length[route])], factor)
    low, high = (extreme(np.r_[ground, needed, head]) / factor for extreme in (np.nanmin, np.nanmax))
    floor = low - 0.08 * (high - low)
    dots: Trace = {"mode": "lines+markers", "marker": {"size": 4}}
    known = [at for at, level in zip(x, ground, strict=True) if np.isfinite(level)]
    traces = [
        line("", known, [floor] * len(known), "rgba(0,0,0,0)", showlegend=False, hoverinfo="skip"),
        line("Ground", x, numbers(ground, factor), "#9c8a6b", fill="tonexty", fillcolor="#efe9dd"),
        line("Head needed", x, numbers(needed, factor), palette.ORANGE, "dash", connectgaps=True, **dots),
        line("Grade line", x, numbers(head, factor), palette.BLUE, text=list(map(label, names)), **dots),
    ]
    traces[-1]["hovertemplate"] = "%{y} at node %{text}"
    ends = [
        {"x": x[at], "y": head[at] / factor, "text": label(names[at]), "xanchor": side}
        | {"showarrow": False, "yshift": 13, "font": {"color": palette.INK}}
        for at, side in ((0, "left"), (-1, "right"))
    ]
    source = f"{NodeKind(network.nodes.kind[nodes[0]]).name.lower()} {names[0]}"
    when = formats.when(verdict.loading, verdict.time)
    return chart(
        "Grade line to the critical node",
        f"From {source} to node {names[-1]} along the main flow{when}.",
        traces,
        axis(f"Distance from the source ({unit})"),
        axis(f"Level ({unit})", range=[floor, high + 0.12 * (high - low)]),
        annotations=ends,
        hovermode="x unified",
        height=340,
    )
