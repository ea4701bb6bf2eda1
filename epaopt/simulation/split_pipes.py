"""Pipes in two pieces, laid in an open EPANET project just as they are written to the file."""

from collections.abc import Callable, Iterable

import numpy as np

from epaopt.epanet.toolkit.library import Count, LinkValue, NodeValue, Project
from epaopt.problem.arrays import Bools
from epaopt.problem.design import Design
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.problem import Problem
from epaopt.simulation.parallel_pipes import BLOCKED_DIAMETER

_SHORTEST_PIECE = 1e-9  # as a share of its pipe


class SplitPipes:
    """Second pieces follow all other links. Their joints come between the junctions and the other nodes."""

    def __init__(self, project: Project, problem: Problem, links: Iterable[int]) -> None:
        self._project, self._problem = project, problem
        first = project.integer("getcount", Count.LINKS)
        self.second_piece = {link: first + k for k, link in enumerate(sorted(links))}
        self._joint = {
            link: project.integer("addnode", f"J{link}".encode(), int(NodeKind.JUNCTION))
            for link in self.second_piece
        }

    def connect(self, node_index: Callable[[int], int]) -> None:
        project, network = self._project, self._problem.network
        for link, joint in self._joint.items():
            ends = f"J{link}".encode(), f"N{network.links.end[link]}".encode()
            piece = project.integer("addlink", f"S{link}".encode(), int(LinkKind.PIPE), *ends)
            project.call("setlinknodes", link + 1, node_index(int(network.links.start[link])), joint)
            for what in (LinkValue.LEAK_AREA, LinkValue.LEAK_EXPANSION) if network.has_leakage else ():
                project.call("setlinkvalue", piece, what, project.real("getlinkvalue", link + 1, what))

    def lay(self, design: Design, blocked: Bools) -> None:
        network, options = self._problem.network, self._problem.options
        for link, second in self.second_piece.items():
            split = design.splits.get(link)
            last, share = (split.option, split.share) if split else (design.option[link], 0.5)
            for piece, option, part in ((link, design.option[link], 1 - share), (second, last, share)):
                part = max(part, _SHORTEST_PIECE)
                diameter = BLOCKED_DIAMETER if blocked[link] else options.diameter[link, option]
                self._project.call(
                    "setpipedata",
                    piece + 1,
                    float(part * network.links.length[link] / network.units.length),
                    float(diameter / network.units.diameter),
                    float(options.roughness[link, option] / network.roughness_unit),
                    float(part * network.links.minor_loss[link]),
                )
            if network.has_leakage:
                self._place_joint(link, 1 - share)

    def _place_joint(self, link: int, along: float) -> None:
        """Leaks depend on its pressure. Beside a reservoir it takes the other end's elevation."""
        network = self._problem.network
        ends = np.array([network.links.start[link], network.links.end[link]])
        grounded = ends[network.nodes.kind[ends] != NodeKind.RESERVOIR]
        ground = network.nodes.elevation[grounded if len(grounded) else ends] / network.units.length
        elevation = round(float(ground[0] + along * (ground[-1] - ground[0])), 3)
        self._project.call("setnodevalue", self._joint[link], NodeValue.ELEVATION, elevation)
