"""Which problems the bound covers, and which of their operating cases it models."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from epaopt.epanet.toolkit.library import NodeValue, Project
from epaopt.optimization import support
from epaopt.optimization.tree.cases import widened
from epaopt.problem.arrays import Bools, Floats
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
from epaopt.support.wording import named
from epaopt.validation.audit import Auditor

MARGIN = 1.1 * TOLERANCE  # what validation allows, and what EPANET leaves unconverged
_INFLOW_MARGIN = 2e-4  # as a share of the demand and the delivery
_AT_LEVEL = 1e-3  # in the file's unit of length
_MOST_CASES, _FEWEST_CASES, _ARCS = 6, 2, 400

# Rules of construction are left out of the model. They only rule designs out, so the bound stays true.
SUPPORTED = support.STEADY_PIPES | support.PERIOD | support.FIRES | support.OUTAGES | support.CONSTRUCTION
SUPPORTED |= support.features(LinkKind="PUMP PRV TCV")


def unfit(problem: Problem) -> str | None:
    """Every reason why no true bound can be given, as clauses; None if one can."""
    network, reasons = problem.network, support.all_unsupported(problem, SUPPORTED)
    nodes, links = network.nodes, network.links

    def tell(clause: str, noun: str, ids: Sequence[str], marked: Bools) -> None:
        if names := [ids[index] for index in np.flatnonzero(marked).tolist()]:
            reasons.append(f"{clause} ({named(noun, names, support.MOST_NAMED)})")

    if network.duration:
        tell("tank levels change over time", "tank", nodes.ids, nodes.kind == NodeKind.TANK)
    else:
        tell("a tank starts full or empty", "tank", nodes.ids, _tanks_at_limit(network))
    if problem.economics.criterion != "capital":
        tell("the cost of pumping counts", "pump", links.ids, links.kind == LinkKind.PUMP)
    if network.has_constant_power and network.needs_epanet23:
        reasons.append("EPANET 2.3 has its own way with pumps of constant power")
    tell("a PRV has no reservoir or tank upstream", "valve", links.ids, _unfed_reducing_valves(network))
    return "; ".join(reasons) or None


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


def _unfed_reducing_valves(network: Network) -> Bools:
    """EPANET holds such a valve open, whatever the pressure after it."""
    links, is_valve = network.links, network.links.kind == LinkKind.PRV
    one_way = replace(links, kind=np.where(is_valve, LinkKind.CHECK_VALVE_PIPE, LinkKind.PIPE))
    unfed = cut_off(replace(network, links=one_way), np.zeros(len(links), bool))
    return np.asarray(is_valve & unfed[links.start])


def _tanks_at_limit(network: Network) -> Bools:
    """EPANET shuts the pipes that would overfill or drain such a tank."""
    found: Bools = network.nodes.kind == NodeKind.TANK
    if tanks := (np.flatnonzero(found) + 1).tolist():
        levels = NodeValue.MIN_LEVEL, NodeValue.TANK_LEVEL, NodeValue.MAX_LEVEL
        with Project(network.model, fast_version(network)) as project:
            table = [[project.real("getnodevalue", tank, level) for level in levels] for tank in tanks]
        found[np.flatnonzero(found)] = (np.diff(table) < _AT_LEVEL).any(axis=1)
    return found
