"""Why no design holds: what falls short, whether pipes could help, and the nearest remedy."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from epaopt.epanet.toolkit.library import NodeValue, Time
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE_AT_FILE_ACCURACY
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Violation
from epaopt.simulation.connectivity import cut_off, never_open, reached
from epaopt.simulation.simulator import SimulationResults, Simulator
from epaopt.validation.audit import Auditor
from epaopt.validation.checks import severity
from epaopt.validation.guards import largest_design

_REMEDIES = {
    "max_pressure": "add a pressure-reducing valve upstream, or raise the maximum here",
    "pump_throttled": "let the main after this pump be larger, or state a maximum pressure here",
    "min_velocity": "offer a smaller size for this pipe, or lower the minimum velocity",
    "max_velocity": "allow a larger size or a parallel pipe here, or raise the maximum velocity",
    "max_headloss": "allow a larger size or a parallel pipe here, or raise the maximum head loss",
    "pressure_class": "offer a higher pressure class",
    "tank_drained": "let the mains that fill this tank be larger, or pump for longer",
    "disconnected": "open a link to this node, or keep the tank that feeds it from running empty",
    "unbalanced": "run the file in EPANET and mend what its status report names",
}
_EASE = "or lower the minimum here (--node-limits, --no-worse-than-today)"


@dataclass(frozen=True, kw_only=True)
class Finding:
    violation: Violation
    beyond_pipes: bool  # the largest pipes miss it too
    proved: bool  # no choice of pipes at all meets it
    remedy: str  # a clause with IDs but no figures, so that it suits any units


@dataclass(frozen=True)
class Diagnosis:
    findings: tuple[Finding, ...]  # one per element and limit, in its worst loading; the gravest first
    proof: str | None  # why no design can hold, where that is certain

    @property
    def infeasible(self) -> bool:
        return self.proof is not None

    @property
    def beyond_pipes(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.beyond_pipes)


def diagnose(problem: Problem, nearest: Design | None = None) -> Diagnosis:
    """The misses of `nearest`, or without it of the largest pipes, whose failing alone proves nothing."""
    auditor = Auditor(problem)
    largest = largest_design(problem)
    at_largest = _Examination(auditor, largest)
    shown = at_largest if nearest is None else _Examination(auditor, nearest)
    only_choice = not problem.heads and bool((problem.options.count == 1).all())
    findings, proofs = [], []
    for key, (violation, remedy) in (at_largest.proved | shown.worst).items():
        starved = violation.limit in ("min_pressure", "suction", "disconnected")
        if key in at_largest.proved:
            proofs.append((severity(violation), at_largest.reasons[key]))
        findings.append(
            Finding(
                violation=violation,
                beyond_pipes=starved and key in at_largest.worst,
                proved=only_choice or key in at_largest.proved,
                remedy=at_largest.proved[key][1] if key in at_largest.proved else remedy,
            )
        )
    findings.sort(key=lambda found: (not found.proved, not found.beyond_pipes, severity(found.violation)))
    if proofs:
        return Diagnosis(tuple(findings), min(proofs)[1])
    return Diagnosis(tuple(findings), "no pipe may be changed" if only_choice and findings else None)


class _Examination:
    """One design's misses with their remedies, by (limit, element)."""

    def __init__(self, auditor: Auditor, design: Design) -> None:
        self._auditor, self._design = auditor, design
        self._problem, self._network = auditor.problem, auditor.problem.network
        self.worst: dict[tuple[str, str], tuple[Violation, str]] = {}
        self.proved: dict[tuple[str, str], tuple[Violation, str]] = {}
        self.reasons: dict[tuple[str, str], str] = {}
        for check in auditor.checks(design):
            self._feeders: dict[int, tuple[Floats, list[int]]] = {}
            for violation in check.violations(auditor.tolerance):
                key = violation.limit, violation.element
                if key not in self.worst or severity(violation) < severity(self.worst[key][0]):
                    self.worst[key] = violation, self._remedy(violation, check.loading, check.results)
                if key not in self.proved and (proof := self._proof(violation, check.loading, check.results)):
                    self.reasons[key], self.proved[key] = proof[0], (violation, proof[1])

    def _proof(
        self, violation: Violation, loading: Loading, results: SimulationResults
    ) -> tuple[str, str] | None:
        """The reason and the remedy. Water runs downhill in head, but for pumps and inflows."""
        if violation.limit not in ("min_pressure", "disconnected") or loading.outage is not None:
            return None
        nodes, node = self._network.nodes, self._network.nodes.index[violation.element]
        if violation.limit == "disconnected":
            reason = f"closed links cut node {violation.element} off from every source"
            return (reason, _REMEDIES["disconnected"]) if self._never_fed[node] else None
        step = int(np.searchsorted(results.times, violation.time))
        if self._boosted[node] or results.unbalanced_at is not None or self._takes_inflow(loading):
            return None
        ceiling = self._source_heads(results.head[step], violation.time).max()
        if nodes.elevation[node] + violation.required <= ceiling + TOLERANCE_AT_FILE_ACCURACY:
            return None
        reason = f"node {violation.element} needs more head than the highest source has, and no pump feeds it"
        return reason, f"add a booster pump or raise a source, {_EASE}"

    def _source_heads(self, head: Floats, time: int) -> Floats:
        """The most that each node can offer at this time; an emitter in suction lets water in."""
        nodes = self._network.nodes
        heads = np.where(nodes.is_junction, np.where(nodes.emitter > 0, nodes.elevation, -np.inf), head)
        for lift in self._problem.heads:
            if lift.kind == "reservoir":
                heads[lift.index] = max(heads[lift.index], lift.highest)
        return np.maximum(heads, self._brims) if time else heads

    @cached_property
    def _brims(self) -> Floats:
        nodes, engine = self._network.nodes, self._auditor.simulator.engine
        brims = np.full(len(nodes), -np.inf)
        for tank in np.flatnonzero(nodes.kind == NodeKind.TANK).tolist():
            level = engine.project.real("getnodevalue", engine.node_index(tank), NodeValue.MAX_LEVEL)
            brims[tank] = nodes.elevation[tank] + level * self._network.units.length
        return brims

    def _takes_inflow(self, loading: Loading) -> bool:
        return self._has_inflows or any(flow < 0 for flow in loading.base_demands.values())

    @cached_property
    def _has_inflows(self) -> bool:
        demands = Simulator(self._problem).engine.demand_model
        step = self._auditor.simulator.engine.project.seconds("gettimeparam", Time.PATTERN_STEP)
        times = [*range(0, self._network.duration, step), self._network.duration]
        return self._network.has_leakage or any(demands.required(time).min() < 0 for time in times)

    @cached_property
    def _never_fed(self) -> Bools:
        return cut_off(self._network, never_open(self._network))

    @cached_property
    def _boosted(self) -> Bools:
        """A breaker valve keeps its head difference against the flow too, as a pump would."""
        links, origins = self._network.links, np.zeros(len(self._network.nodes), bool)
        origins[links.end[links.kind == LinkKind.PUMP]] = origins[links.start[links.kind == LinkKind.PBV]] = (
            True
        )
        return reached(self._network, origins & self._network.nodes.is_junction, never_open(self._network))

    def _remedy(self, violation: Violation, loading: Loading, results: SimulationResults) -> str:
        if violation.limit in _REMEDIES:
            return _REMEDIES[violation.limit]
        links, options = self._network.links, self._problem.options
        step = int(np.searchsorted(results.times, violation.time))
        source, path = self._supply(results, step, self._network.nodes.index[violation.element])
        loss = self._feeders[step][0][path]
        ease = "or ask for less fire flow here" if loading.fire else _EASE
        if loss.sum() <= violation.shortfall:
            pump = next((link for link in path if links.kind[link] == LinkKind.PUMP), None)
            raised = self._network.nodes.ids[source] if pump is None else f"pump {links.ids[pump]}"
            return f"raise the head of {raised} or add a booster pump, {ease}"
        link = path[int(loss.argmax())]
        if not links.is_pipe[link]:
            return (
                f"change the setting of valve {links.ids[link]}, which takes the most head on the way, {ease}"
            )
        if options.count[link] == 1 and options.action[link, 0] == Action.KEEP:
            change = "allow a new or a parallel pipe"
        elif self._design.option[link] == options.count[link] - 1:
            change = "offer a larger size"
        else:
            change = "ease the limit that forbids a larger size"
        return f"{change} for pipe {links.ids[link]}, which loses the most head on the way, {ease}"

    def _supply(self, results: SimulationResults, step: int, node: int) -> tuple[int, list[int]]:
        """The source and the links met when going up the largest inflow of each node."""
        nodes, links = self._network.nodes, self._network.links
        if step not in self._feeders:
            flow, head = results.flow[step], results.head[step]
            feeder, order = np.full(len(nodes), -1), np.argsort(np.abs(flow))
            order = order[~results.shut[step, order]]
            feeder[np.where(flow >= 0, links.end, links.start)[order]] = order
            loss = np.where(links.kind == LinkKind.PUMP, 0, np.abs(head[links.start] - head[links.end]))
            self._feeders[step] = loss, feeder.tolist()
        feeders, path = self._feeders[step][1], dict[int, None]()
        while nodes.is_junction[node] and feeders[node] >= 0 and (link := feeders[node]) not in path:
            path[link] = None
            node = int(links.start[link] + links.end[link] - node)
        return node, list(path)
