"""The figures by which Sarbu compares designs."""

from typing import Any

import numpy as np

from epaopt.optimization.published.linear.candidates import DIAMETER_EXPONENT, price_exponent
from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.problem.arrays import Floats
from epaopt.problem.network import Network
from epaopt.simulation.laws import flow_exponent

_KWH_PER_M3_AND_METRE = 9.81 / 3600


def add_figures(job: MethodRun, alpha: float | None) -> None:
    """Of the best design, in the base case."""
    if job.best is None:
        return
    network, snapshot, point = job.problem.network, job.snapshots[0], job.best.points[0]
    links, head = network.links, point.head - point.margin
    power = (np.abs((head[links.start] - head[links.end]) * point.flow))[links.is_pipe].sum()
    if (delivered := np.maximum(snapshot.demand, 0).sum()) > 0:
        energy = _KWH_PER_M3_AND_METRE * network.specific_gravity * power / delivered
        job.details["specific_energy_kwh_m3"] = float(energy)
    spare = np.where(
        snapshot.limits.min_stated, head - network.nodes.elevation - snapshot.limits.min_pressure, np.inf
    )
    if np.isfinite(spare.min()):
        alpha = alpha or price_exponent(job.problem)
        job.details["grade_line"] = _grade_line(network, head, point.flow, int(spare.argmin()), alpha)


def _grade_line(
    network: Network, head: Floats, flow: Floats, last: int, alpha: float
) -> list[dict[str, Any]]:
    """The heads on the way to the critical node, beside the ideal line of Eq. 54.

    Z(d) = Z0 - (1 - (1 - d / L)^(beta alpha / (alpha + r) + 1)) (Z0 - Z(L))
    """
    nodes, lengths = _way_to(network, flow, last)
    distance = np.concatenate([[0.0], np.cumsum(lengths)])
    power = flow_exponent(network.law) * alpha / (alpha + DIAMETER_EXPONENT[network.law]) + 1
    left = np.maximum(1 - distance / (distance[-1] or 1.0), 0) ** power
    ideal = head[last] + left * (head[nodes[0]] - head[last])
    return [
        {
            "node": network.nodes.ids[node],
            "distance_m": far,
            "head_m": float(head[node]),
            "ideal_head_m": best,
        }
        for node, far, best in zip(nodes, distance.tolist(), ideal.tolist(), strict=True)
    ]


def _way_to(network: Network, flow: Floats, node: int) -> tuple[list[int], list[float]]:
    """Nodes and pipe lengths along the largest inflows, from the zone's source, pump or valve."""
    links, nodes, lengths = network.links, [node], []
    while network.nodes.is_junction[node]:
        inflow = flow * (links.end == node) - flow * (links.start == node)
        link = int(inflow.argmax())
        node = int(links.start[link] + links.end[link] - node)
        if inflow[link] <= 0 or not links.is_pipe[link] or node in nodes:
            break
        nodes.append(node)
        lengths.append(float(links.length[link]))
    return nodes[::-1], lengths[::-1]
