"""The edges that may shut or regulate, each with a status for every fire, changed by EPANET's rules."""

import numpy as np

from epaopt.problem.arrays import Floats, Ints
from epaopt.problem.network import LinkKind, Network
from epaopt.simulation.fire_batch.edges import Edges
from epaopt.simulation.fire_batch.links import FLOW_TOLERANCE, HEAD_TOLERANCE, FrozenLinks

SHUT, OPEN, ACTIVE = 0, 1, 2


class Switches:
    """Tables are (switches, fires). The valves that hold a head come first: PRVs, then PSVs."""

    def __init__(self, network: Network, frozen: FrozenLinks, edges: Edges) -> None:
        link = edges.link
        kind, regulates = network.links.kind[link], ~np.isnan(frozen.target[link])
        groups = [
            *(regulates & (kind == valve) for valve in (LinkKind.PRV, LinkKind.PSV, LinkKind.FCV)),
            ~regulates & (frozen.direction[link] != 0),
            frozen.closed[link],
        ]
        self.edge = np.concatenate([np.flatnonzero(group) for group in groups])
        _, holding, regulating, free, _ = np.cumsum([group.sum() for group in groups]).tolist()
        self.holding, self.limiting = slice(0, holding), slice(holding, regulating)
        self._one_way, self._closed = slice(regulating, free), slice(free, None)
        self.start, self.end = edges.start[self.edge], edges.end[self.edge]
        self.target = frozen.target[link[self.edge], None]
        self.is_reducing = kind[self.edge[self.holding]] == LinkKind.PRV
        self.held = np.where(self.is_reducing, self.end[self.holding], self.start[self.holding])
        self._minor = edges.minor[self.edge]
        self._direction = frozen.direction[link[self.edge[self._one_way]], None]
        self._shutoff = frozen.shutoff[link[self.edge[self._one_way]], None]

    def guessed(self, flow: Floats, head: Floats) -> Ints:
        """From flows nearby, and each node's head without a fire. EPANET gives a shut link no flow at all."""
        status = np.where(flow == 0, SHUT, OPEN)
        is_held = np.abs(head[self.held, None] - self.target[self.holding]) < 0.01
        status[self.holding] *= np.where(is_held, ACTIVE, OPEN)
        is_reached = flow[self.limiting] >= self.target[self.limiting] - FLOW_TOLERANCE
        status[self.limiting] = np.where(is_reached, ACTIVE, OPEN)
        status[self._closed] = SHUT
        return status

    def revised(self, status: Ints, flow: Floats, upstream: Floats, downstream: Floats) -> Ints:
        revised = status.copy()
        rules = (self.holding, self._hold), (self.limiting, self._limit), (self._one_way, self._check)
        for rows, rule in rules:
            if rows.stop > rows.start:
                revised[rows] = rule(status[rows], flow[rows], upstream[rows], downstream[rows])
        return revised

    def _hold(self, status: Ints, flow: Floats, upstream: Floats, downstream: Floats) -> Ints:
        """A PSV is a PRV with the heads upside down."""
        target, is_reducing = self.target[self.holding], self.is_reducing[:, None]
        feeding = np.where(is_reducing, upstream - target, target - downstream)
        held = np.where(is_reducing, downstream - target, target - upstream)
        has_spare = feeding - self._minor[self.holding] * flow**2 >= -HEAD_TOLERANCE
        flowing = np.where(np.where(status == ACTIVE, has_spare, held >= HEAD_TOLERANCE), ACTIVE, OPEN)
        opens = (held < -HEAD_TOLERANCE) & (feeding > held + HEAD_TOLERANCE)
        return np.where(
            status == SHUT,
            np.where(opens, np.where(feeding > 0, ACTIVE, OPEN), SHUT),
            np.where(flow < -FLOW_TOLERANCE, SHUT, flowing),
        )

    def _limit(self, status: Ints, flow: Floats, upstream: Floats, downstream: Floats) -> Ints:
        is_reached = (status == ACTIVE) | (flow >= self.target[self.limiting])
        return np.where(is_reached & (upstream - downstream >= -HEAD_TOLERANCE), ACTIVE, OPEN)

    def _check(self, status: Ints, flow: Floats, upstream: Floats, downstream: Floats) -> Ints:
        """Check valves, pumps, and the links of full or empty tanks."""
        drive = self._direction * (upstream - downstream) + self._shutoff
        shuts = (drive < -HEAD_TOLERANCE) | (self._direction * flow < -FLOW_TOLERANCE)
        return np.where(np.where(status == SHUT, drive <= HEAD_TOLERANCE, shuts), SHUT, OPEN)
