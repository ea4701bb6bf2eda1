"""Which shut links keep the water from the nodes that are cut off, and what would open them."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from epaopt.problem.arrays import Bools
from epaopt.problem.network import LinkKind, Network, NodeKind
from epaopt.support.wording import listed

_ONE_WAY = (LinkKind.PRV, LinkKind.PSV, LinkKind.CHECK_VALVE_PIPE, LinkKind.PUMP)


def blockages(network: Network, dry: Bools) -> dict[int, str]:
    """Per `dry` node, a remedy."""
    links = network.links
    inside = dry[links.start] & dry[links.end]
    graph = sp.coo_matrix((np.ones(inside.sum()), (links.start[inside], links.end[inside])), (len(dry),) * 2)
    zone = connected_components(graph, directed=False)[1]
    remedies: dict[int, list[str]] = {}
    for link in np.flatnonzero(dry[links.start] != dry[links.end]).tolist():
        start, end = int(links.start[link]), int(links.end[link])
        fed, cut = (end, start) if dry[start] else (start, end)
        remedies.setdefault(zone[cut], []).append(_remedy(network, link, fed))
    said = {key: listed(sorted(set(found))[:3], "or") for key, found in remedies.items()}
    return {node: said[zone[node]] for node in np.flatnonzero(dry).tolist() if zone[node] in said}


def _remedy(network: Network, link: int, fed: int) -> str:
    """`fed` is the end of the link that has water."""
    nodes, links = network.nodes, network.links
    is_pump = links.kind[link] == LinkKind.PUMP
    name = f"{'pipe' if links.is_pipe[link] else 'pump' if is_pump else 'valve'} {links.ids[link]}"
    if links.kind[link] in _ONE_WAY and fed == links.end[link]:
        return f"swap the two nodes of {name}, which lets water pass the other way only"
    if links.closed[link] and not links.switched[link]:
        return f"open {name}, which is closed in the file"
    if nodes.kind[fed] == NodeKind.TANK and not links.switched[link]:
        return f"keep tank {nodes.ids[fed]} from running empty"
    if links.switched[link]:
        return f"change the control or rule that shuts {name}"
    if is_pump:
        return f"make {name} deliver (see its pattern and curve)"
    if links.kind[link] == LinkKind.FCV:
        return f"raise the setting of {name}, which is below the demand behind it"
    return f"change the setting of {name}, which has shut"
