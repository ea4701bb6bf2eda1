"""Which problems the bound covers, and which of their operating cases it models."""

from dataclasses import replace

import numpy as np

from epaopt.epanet.toolkit.library import NodeValue, Project
from epaopt.optimization import support
from epaopt.optimization.tree.cases import widened
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE, Limits
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind, Network, NodeKind
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.connectivity import cut_off, trapped
from epaopt.simulation.engine import fast_version
from epaopt.simulation.simulator import Simulator
from epaopt.support.errors import SimulationError
from epaopt.validation.audit import Auditor

MARGIN = 1.1 * TOLERANCE  # what validation allows, and what EPANET leaves unconverged
_INFLOW_MARGIN = 2e-4  # as a share of the demand and the delivery
_AT_LEVEL = 1e-3  # in the file's unit of length
_MOST_CASES, _FEWEST_CASES, _ARCS = 6, 2, 400

# Rules of construction are left out of the model. They only rule designs out, so the bound stays true.
SUPPORTED = support.STEADY_PIPES | support.PERIOD | support.FIRES | support.OUTAGES | support.CONSTRUCTION
SUPPORTED |= support.features(LinkKind="PUMP PRV TCV")


def unfit(problem: Problem) -> str | None:
    """Why no true bound can be given, as a clause; None if one can."""
    network = problem.network
    if reason := support.unsupported(problem, SUPPORTED):
        return reason
    if network.duration and (network.nodes.kind == NodeKind.TANK).any():
        return "tank levels change over time"
    if LinkKind.PUMP in network.links.kind and problem.economics.criterion != "capital":
        return "the cost of pumping counts"
    if network.has_constant_power and network.needs_epanet23:
        return "EPANET 2.3 has its own way with pumps of constant power"
    if _has_unfed_reducing_valve(network):
        return "a PRV has no reservoir or tank upstream"
    return "a tank starts full or empty" if _has_tank_at_limit(network) else None


def case_count(problem: Problem) -> int:
    """The most cases that are modelled. Leaving one out weakens the bound, but keeps it true."""
    room = np.clip(_ARCS // len(problem.network.links), _FEWEST_CASES, _MOST_CASES)
    return min(len(problem.loadings), int(room))


def relaxed_cases(problem: Problem, design: Design | None) -> tuple[Problem, list[Snapshot]]:
    """The cases that press the design hardest, each at its peak, with every limit eased by MARGIN."""
    design = design or Design(problem.options.count - 1)
    loadings = [loading for loading in problem.loadings if _is_modelled(problem, loading)]
    if len(loadings) > case_count(problem):
        loadings = _hardest_first(replace(problem, loadings=tuple(loadings)), design)[: case_count(problem)]
    simulator, snapshots = Simulator(problem), []
    simulator.apply(design)
    for loading in loadings:
        for snapshot in simulator.snapshots(loading, [simulator.peak_time(loading)]):
            _refuse_trapped_inflow(problem.network, snapshot)
            snapshots.append(replace(snapshot, limits=_eased(loading.limits)))
            # Over a period a floor applies to the mean inflow, and so to no single step.
            if loading is problem.loadings[0] and problem.tank_floors and not problem.network.duration:
                snapshots[-1] = replace(snapshots[-1], min_inflow=_least_inflows(problem, snapshot))
    options = replace(problem.options, pressure_class=problem.options.pressure_class + MARGIN)
    return replace(problem, options=options), snapshots


def _least_inflows(problem: Problem, snapshot: Snapshot) -> Floats:
    least, demand = np.full(len(snapshot.demand), -np.inf), np.abs(snapshot.demand).sum()
    for floor in problem.tank_floors:
        least[floor.node] = floor.inflow - _INFLOW_MARGIN * (demand + max(floor.inflow, 0)) - 1e-8
    return least


def _refuse_trapped_inflow(network: Network, snapshot: Snapshot) -> None:
    """EPANET forces such water through a shut link, so a design may pass where the equations have no root."""
    shut = snapshot.closed | (network.links.kind == LinkKind.PRV)  # it may shut against the inflow
    if (nodes := np.flatnonzero(trapped(network, snapshot.demand, shut))).size:
        raise SimulationError(
            f"the water that enters at junction {network.nodes.ids[nodes[0]]} has no way out"
        )


def _is_modelled(problem: Problem, loading: Loading) -> bool:
    """Not an outage of a pipe that may get a parallel one, or one in which some nodes' limits lapse."""
    network = problem.network
    if loading.outage is None:  # with next to no flow, the state of a pump or a valve is a matter of rounding
        return bool(network.links.is_pipe.all()) or not loading.is_static
    shut = network.links.closed | (np.arange(len(network.links)) == loading.outage)
    may_shut = (network.links.kind != LinkKind.PIPE).any()
    return not (problem.options.may_be_doubled[loading.outage] or may_shut or cut_off(network, shut).any())


def _hardest_first(problem: Problem, design: Design) -> list[Loading]:
    ground = problem.network.nodes.elevation
    margins = {
        check.loading: (check.results.lowest_head - ground - check.loading.limits.min_pressure).min()
        for check in Auditor(problem).checks(design)
    }
    return sorted(margins, key=margins.__getitem__)


def _eased(limits: Limits) -> Limits:
    limits = widened(limits, MARGIN)
    return replace(
        limits, min_pressure=limits.min_pressure - MARGIN, max_pressure=limits.max_pressure + MARGIN
    )


def _has_unfed_reducing_valve(network: Network) -> bool:
    """EPANET holds such a valve open, whatever the pressure after it."""
    links, is_valve = network.links, network.links.kind == LinkKind.PRV
    one_way = replace(links, kind=np.where(is_valve, LinkKind.CHECK_VALVE_PIPE, LinkKind.PIPE))
    unfed = cut_off(replace(network, links=one_way), np.zeros(len(links), bool))
    return bool(unfed[links.start[is_valve]].any())


def _has_tank_at_limit(network: Network) -> bool:
    """EPANET shuts the pipes that would overfill or drain such a tank."""
    tanks = (np.flatnonzero(network.nodes.kind == NodeKind.TANK) + 1).tolist()
    if not tanks:
        return False
    levels = NodeValue.MIN_LEVEL, NodeValue.TANK_LEVEL, NodeValue.MAX_LEVEL
    with Project(network.model, fast_version(network)) as project:
        steps = np.diff([[project.real("getnodevalue", tank, level) for level in levels] for tank in tanks])
    return bool((steps < _AT_LEVEL).any())
