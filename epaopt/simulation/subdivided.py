"""EPANET has no outflow along a pipe, so the pipe is cut into short lengths with a draw-off in each."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from epaopt.epanet.toolkit.library import UNBALANCED, NodeValue, Project
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.engine import Engine
from epaopt.simulation.steady import SnapshotSimulator, State
from epaopt.support.errors import SimulationError

DRAW_OFFS = 20  # per piece of a pipe: the loss then differs from that of an even outflow by under 0.2%


def lumped_and_subdivided(
    problem: Problem, snapshot: Snapshot, design: Design, outflow: Floats
) -> tuple[State, Floats]:
    """The state with each pipe's outflow drawn half at each end, and the heads with it spread."""
    network, links = problem.network, problem.network.links
    lumped = SnapshotSimulator(problem, [snapshot]).simulate(design)[0]
    at_ends = sum(np.bincount(end, outflow / 2, len(network.nodes)) for end in (links.start, links.end))
    whole = {link: split for link, split in design.splits.items() if outflow[link] <= 0}
    with Engine(problem, split=whole) as engine:
        engine.freeze(replace(snapshot, demand=snapshot.demand - at_ends * network.nodes.is_junction))
        engine.apply(replace(design, splits=whole))
        project = engine.project
        for link in np.flatnonzero(outflow > 0).tolist():
            _subdivide(project, problem, design, link, float(outflow[link]))
        if engine.solve() == UNBALANCED:
            raise SimulationError(
                "EPANET cannot balance the network with its outflow spread along the pipes."
            )
        places = (project.integer("getnodeindex", f"N{node}".encode()) for node in range(len(network.nodes)))
        heads = np.array([project.real("getnodevalue", place, NodeValue.HEAD) for place in places])
    return lumped, heads * network.units.length


def _subdivide(project: Project, problem: Problem, design: Design, link: int, outflow: float) -> None:
    network, links, options = problem.network, problem.network.links, problem.options
    pieces = [(int(design.option[link]), 1.0)]
    if split := design.splits.get(link):
        pieces = [(pieces[0][0], 1 - split.share), (split.option, split.share)]
    # Each stretch: its option, its share of the length, and the share of the outflow drawn at its end.
    stretches = [
        (option, share / DRAW_OFFS * (1.0 if 0 < k < DRAW_OFFS else 0.5), share / DRAW_OFFS * (k < DRAW_OFFS))
        for option, share in pieces
        for k in range(DRAW_OFFS + 1)
    ]
    joints = [f"D{link}_{k}".encode() for k in range(len(stretches) - 1)]
    for joint, (_, _, drawn) in zip(joints, stretches, strict=False):
        place = project.integer("addnode", joint, int(NodeKind.JUNCTION))
        project.call("setjuncdata", place, 0.0, drawn * outflow / network.units.flow, b"")
    ends = [f"N{links.start[link]}".encode(), *joints, f"N{links.end[link]}".encode()]
    for k, ((start, end), (option, share, _)) in enumerate(zip(pairwise(ends), stretches, strict=True)):
        if k:
            place = project.integer("addlink", start, int(LinkKind.PIPE), start, end)
        else:
            place = link + 1
            project.call(
                "setlinknodes", place, *(project.integer("getnodeindex", node) for node in (start, end))
            )
        project.call(
            "setpipedata",
            place,
            float(share * links.length[link] / network.units.length),
            float(options.diameter[link, option] / network.units.diameter),
            float(options.roughness[link, option] / network.roughness_unit),
            float(share * links.minor_loss[link]),
        )
