"""Why no design meets the limits: what falls short, whether pipes could help, and the nearest remedy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from epaopt.epanet.inp.drawing import TIE_IN_TAG
from epaopt.epanet.toolkit.library import NodeValue
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.design import Design
from epaopt.problem.limits import TOLERANCE_AT_FILE_ACCURACY
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind, NodeKind
from epaopt.problem.options import Action
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Violation
from epaopt.simulation.connectivity import cut_off, never_open, reached
from epaopt.simulation.laws import area
from epaopt.simulation.simulator import SimulationResults
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import inflow_nodes, largest_design
from epaopt.validation.blockages import blockages
from epaopt.validation.checks import severity

_REMEDIES = {
    "max_pressure": "add a pressure-reducing valve upstream, or raise the maximum here",
    "pump_throttled": "let the main after this pump be larger, or state a maximum pressure here",
    "inflow_throttled": "let the pipes that take this inflow be larger, or state a maximum pressure here",
    "too_little_inflow": "let the mains that deliver here be larger, or lower the limits on the way",
    "min_velocity": "offer a smaller size for this pipe, or lower the minimum velocity",
    "max_velocity": "allow a larger size or a parallel pipe here, or raise the maximum velocity",
    "max_headloss": "allow a larger size or a parallel pipe here, or raise the maximum head loss",
    "pressure_class": "offer a higher pressure class",
    "tank_drained": "let the mains that fill this tank be larger, or pump for longer",
    "tank_empty": "let the mains that fill this tank be larger, pump for longer, or give the tank more water",
    "tank_reserve": "offer a larger tank or a stronger pump, or lower the reserve",
    "pump_starts": "allow more starts, or offer a larger tank",
    "pump_dead_headed": "let this pump stop by the level of the tank that it fills, or offer a larger tank",
    "chatter": "let the pumps stop before the tanks are full, by their levels or in shorter pattern steps",
    "epanet_warning": "mend what EPANET's report names, or if it warns today give --no-worse-than-today",
    "inflow_trapped": "open a link by which this inflow can leave",
    "unbalanced": "run the file in EPANET and mend what its status report names",
}
_EASE = "or lower the minimum here (--node-limits)"
_NO_FLOW = "next to no water flows here at that time, so no size can help: drop the minimum velocity"
_NO_OPERATION = (
    "no operation was found that keeps this tank up: offer a stronger pump, larger mains or more starts"
)
_TOO_WEAK = "this tank falls even with the most pumping on offer and the largest pipes: offer a stronger pump"
_NO_CLASS = "no class on offer bears this: offer a higher one, or add a pressure-reducing valve upstream"
_FORBIDDEN = "ease the limit that forbids a larger size"
_OBSTACLES = {
    "max_pressure": "the maximum pressure at",
    "min_velocity": "the minimum velocity in",
    "max_velocity": "the maximum velocity in",
    "pressure_class": "the pressure on the class of pipe",
}
_FALLING = ("tank_drained", "tank_empty")
_STARVED = ("min_pressure", "suction", "disconnected")


@dataclass(frozen=True, kw_only=True)
class Finding:
    violation: Violation
    beyond_pipes: bool  # the largest pipes miss it too
    proved: bool  # no choice of pipes at all meets it
    remedy: str  # a clause; any figure is in the units of the file


@dataclass(frozen=True)
class Diagnosis:
    findings: tuple[Finding, ...]  # one per element and limit, in its worst loading; the gravest first
    proof: str | None  # why no design can meet the limits, where that is certain

    @property
    def infeasible(self) -> bool:
        return self.proof is not None

    @property
    def beyond_pipes(self) -> tuple[Finding, ...]:
        return tuple(finding for finding in self.findings if finding.beyond_pipes)


def diagnose(problem: Problem, nearest: Design | None = None) -> Diagnosis:
    """The misses of `nearest`, or without it of the largest pipes, whose failing alone proves nothing."""
    auditor = Auditor(problem, in_batches=True)
    largest = largest_design(problem)
    at_largest = _Examination(auditor, largest)
    shown = at_largest if nearest is None else _Examination(auditor, nearest)
    only_choice = not problem.decisions and bool((problem.options.count == 1).all())
    findings, proofs = [], []
    misses = at_largest.proved | shown.worst
    # What another size on offer would cure is no cause, as long as there is one that it would not.
    causes = {key: miss for key, miss in misses.items() if key not in shown.avoidable} or misses
    for key, (violation, remedy) in causes.items():
        beyond_pipes = violation.limit in _STARVED and key in at_largest.worst
        if beyond_pipes:
            least, remedy = at_largest.worst[key]
            remedy = "lay larger pipes, and then " * (2 * least.shortfall < violation.shortfall) + remedy
        elif problem.operating_rules and violation.limit in _FALLING and at_largest.has_fallen(key[1]):
            remedy = _TOO_WEAK + remedy.removeprefix(_NO_OPERATION) * remedy.startswith(_NO_OPERATION)
        if remedy.startswith(_FORBIDDEN) and (obstacle := at_largest.obstacle()):
            remedy = (
                f"ease {obstacle}, which the largest pipes miss, to allow a larger size"
                + remedy.removeprefix(_FORBIDDEN)
            )
        if key in at_largest.proved:
            proofs.append((severity(violation), at_largest.reasons[key]))
        findings.append(
            Finding(
                violation=violation,
                beyond_pipes=beyond_pipes,
                proved=only_choice or key in at_largest.proved,
                remedy=at_largest.proved[key][1] if key in at_largest.proved else remedy,
            )
        )
    findings.sort(key=_cause_first)
    if proofs:
        return Diagnosis(tuple(findings), min(proofs)[1])
    return Diagnosis(tuple(findings), "no pipe may be changed" if only_choice and findings else None)


def _cause_first(found: Finding) -> tuple[bool, bool, bool, tuple[int, float]]:
    limit = found.violation.limit
    has_run_empty = limit == "tank_empty" and found.violation.time > 0
    is_cause = (
        has_run_empty
        or limit == "inflow_trapped"
        or found.remedy.startswith((_NO_FLOW, _NO_CLASS, _TOO_WEAK))
    )
    return not found.proved, not is_cause, not found.beyond_pipes, severity(found.violation)


def _step_of(violation: Violation, results: SimulationResults) -> int:
    return min(int(np.searchsorted(results.times, violation.time)), len(results.times) - 1)


class _Examination:
    """One design's misses with their remedies, by (limit, element)."""

    def __init__(self, auditor: Auditor, design: Design) -> None:
        self._auditor, self._design = auditor, design
        self._problem, self._network = auditor.problem, auditor.problem.network
        self.worst: dict[tuple[str, str], tuple[Violation, str]] = {}
        self.proved: dict[tuple[str, str], tuple[Violation, str]] = {}
        self.reasons: dict[tuple[str, str], str] = {}
        self.avoidable: set[tuple[str, str]] = set()
        self._inflows: dict[object, bool] = {}
        self._unfed: dict[bytes, Bools] = {}
        for check in auditor.checks(design):
            self._feeders: dict[int, tuple[Floats, list[int]]] = {}
            self._blocked: dict[int, dict[int, str]] = {}
            for violation in check.violations(auditor.tolerance):
                key = violation.limit, violation.element
                if key not in self.worst or severity(violation) < severity(self.worst[key][0]):
                    self.worst[key] = violation, self._remedy(violation, check.loading, check.results)
                    (
                        self.avoidable.add
                        if self._is_avoidable(violation, check.results)
                        else self.avoidable.discard
                    )(key)
                is_worse = key not in self.proved or severity(violation) < severity(self.proved[key][0])
                if is_worse and (proof := self._proof(violation, check.loading, check.results)):
                    self.reasons[key], self.proved[key] = proof[0], (violation, proof[1])

    def has_fallen(self, tank: str) -> bool:
        return any((limit, tank) in self.worst for limit in _FALLING)

    def obstacle(self) -> str | None:
        """The gravest miss that is no want of pressure, such as "the maximum pressure at J1"."""
        misses = [
            miss
            for key, (miss, _) in self.worst.items()
            if miss.limit in _OBSTACLES and key not in self.avoidable
        ]
        worst = min(misses, key=severity, default=None)
        return f"{_OBSTACLES[worst.limit]} {worst.element}" if worst else None

    def _proof(
        self, violation: Violation, loading: Loading, results: SimulationResults
    ) -> tuple[str, str] | None:
        """The reason and the remedy. Water runs downhill in head, but for pumps and inflows."""
        if violation.limit not in ("min_pressure", "disconnected") or loading.outage is not None:
            return None
        nodes, node = self._network.nodes, self._network.nodes.index[violation.element]
        step = _step_of(violation, results)
        if violation.limit == "disconnected":
            if not self._never_fed(results.shut[step])[node]:
                return None
            return f"no water can reach node {violation.element}", self._remedy(violation, loading, results)
        if self._boosted[node] or results.unbalanced_at is not None or self._takes_inflow(loading):
            return None
        if (layout := self._auditor.simulator.layout).unbuilt(layout.optional)[node]:
            return None  # its limit lapses if no route to it is laid
        ceiling = self._source_heads(results.head[step], violation.time).max()
        if nodes.elevation[node] + violation.required <= ceiling + TOLERANCE_AT_FILE_ACCURACY:
            return None
        reason = f"node {violation.element} needs more head than the highest source has, and no pump feeds it"
        return reason, f"{self._more_head(violation, *self._supply(results, step, node))}, {_EASE}"

    def _source_heads(self, head: Floats, time: int) -> Floats:
        """The most that each node can offer at this time; negative pressure at an emitter lets water in."""
        nodes = self._network.nodes
        heads = np.where(nodes.is_junction, np.where(nodes.emitter > 0, nodes.elevation, -np.inf), head)
        for decision in self._problem.heads:
            if decision.kind == "reservoir":
                heads[decision.index] = max(heads[decision.index], decision.highest)
        return np.maximum(heads, self._brims) if time else heads

    @cached_property
    def _brims(self) -> Floats:
        nodes, engine = self._network.nodes, self._auditor.simulator.engine
        brims = np.full(len(nodes), -np.inf)
        for tank in np.flatnonzero(nodes.kind == NodeKind.TANK).tolist():
            level = engine.project.real("getnodevalue", engine.node_index(tank), NodeValue.MAX_LEVEL)
            brims[tank] = engine.elevation[tank] + level * self._network.units.length
        return brims

    def _takes_inflow(self, loading: Loading) -> bool:
        key = loading.demands
        if key not in self._inflows:
            self._inflows[key] = bool(inflow_nodes(self._auditor.simulator, loading).any())
        return self._network.has_leakage or self._inflows[key]

    def _never_fed(self, shut: Bools) -> Bools:
        """A pressure valve that is shut has not been fixed open, so it passes water one way only."""
        network, links, key = self._network, self._network.links, shut.tobytes()
        if key not in self._unfed:
            one_way = np.isin(links.kind, (LinkKind.PRV, LinkKind.PSV)) & shut & ~links.switched
            links = replace(links, kind=np.where(one_way, LinkKind.CHECK_VALVE_PIPE, links.kind))
            self._unfed[key] = cut_off(replace(network, links=links), never_open(network))
        return self._unfed[key]

    @cached_property
    def _boosted(self) -> Bools:
        """A breaker valve keeps its head difference against the flow too, as a pump would."""
        links, origins = self._network.links, np.zeros(len(self._network.nodes), bool)
        origins[links.end[links.kind == LinkKind.PUMP]] = origins[links.start[links.kind == LinkKind.PBV]] = (
            True
        )
        return reached(self._network, origins & self._network.nodes.is_junction, never_open(self._network))

    def _remedy(self, violation: Violation, loading: Loading, results: SimulationResults) -> str:
        nodes, links, options = self._network.nodes, self._network.links, self._problem.options
        step = _step_of(violation, results)
        if (
            violation.limit == "min_velocity"
            and self._top_velocity(violation, results) < 0.01 * violation.required
        ):
            return _NO_FLOW
        if violation.limit == "pressure_class" and not self._is_avoidable(violation, results):
            return _NO_CLASS
        if violation.limit in _FALLING and self._problem.operating_rules:
            return _NO_OPERATION + ', or write end = "as_today" for it' * (violation.limit == "tank_drained")
        if violation.limit not in _STARVED:
            return _REMEDIES.get(violation.limit, _REMEDIES["unbalanced"])
        if blocked := self._why_cut_off(results, step, nodes.index[violation.element]):
            return blocked
        if violation.limit == "disconnected":
            return "keep the tank that feeds this node from running empty"
        if tanks := self._auditor.simulator.tanks_run_down(results, step):
            if self._problem.operating_rules and not loading.is_emergency:
                return f"pump more water to tank {nodes.ids[tanks[0]]}, which has run empty by then"
            other = "ask for a smaller or shorter fire" if loading.fire else "pump more water to it"
            return f"add storage to tank {nodes.ids[tanks[0]]}, which has run empty by then, or {other}"
        source, path = self._supply(results, step, nodes.index[violation.element])
        loss = self._feeders[step][0][path]
        ease = "or ask for less fire flow here" if loading.fire else _EASE
        if loss.sum() <= violation.shortfall:
            return f"{self._more_head(violation, source, path)}, {ease}"
        link = path[int(loss.argmax())]
        if links.kind[link] == LinkKind.GPV and nodes.tags[links.end[link]] == TIE_IN_TAG:
            return (
                f"add a tie-in or a tank, since the main at {nodes.ids[source]} loses the most head, {ease}"
            )
        if not links.is_pipe[link]:
            return (
                f"change the setting of valve {links.ids[link]}, which takes the most head on the way, {ease}"
            )
        if options.count[link] == 1 and options.action[link, 0] == Action.KEEP:
            change = "allow a new or a parallel pipe"
        elif self._design.option[link] == options.count[link] - 1:
            change = "offer a larger size"
        else:
            change = _FORBIDDEN
        return f"{change} for pipe {links.ids[link]}, which loses the most head on the way, {ease}"

    def _more_head(self, violation: Violation, source: int, path: list[int]) -> str:
        nodes, links, units = self._network.nodes, self._network.links, self._network.units
        raised = f"{NodeKind(nodes.kind[source]).name.lower()} {nodes.ids[source]}"
        if pumps := [link for link in path if links.kind[link] == LinkKind.PUMP]:
            raised = f"pump {links.ids[pumps[0]]}"
        elif nodes.is_junction[source]:
            raised = "a source"
        rise = f"{np.ceil(10 * violation.shortfall / units.length) / 10:,.1f} {'ft' if units.is_us else 'm'}"
        return f"raise the head of {raised} by about {rise} or add a booster pump"

    def _is_avoidable(self, violation: Violation, results: SimulationResults) -> bool:
        if violation.limit == "min_velocity":
            return self._top_velocity(violation, results) >= violation.required
        if violation.limit == "pressure_class":
            link = self._network.links.index[violation.element]
            return bool(self._problem.options.pressure_class[link].max() >= violation.value)
        return False

    def _top_velocity(self, violation: Violation, results: SimulationResults) -> float:
        """What the pipe's flow would reach in the smallest size on offer."""
        link = self._network.links.index[violation.element]
        flow = abs(results.flow[_step_of(violation, results), link])
        return float(flow / area(self._problem.options.diameter[link]).min())

    def _why_cut_off(self, results: SimulationResults, step: int, node: int) -> str | None:
        """A remedy that names the shut links between this node and the water."""
        if step not in self._blocked:
            dry = cut_off(self._network, results.shut[step])
            if results.lapsed is not None:  # behind an empty tank, too
                dry = dry | (results.lapsed[step] & self._network.nodes.is_junction)
            self._blocked[step] = blockages(self._network, dry)
        return self._blocked[step].get(node)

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
