"""A problem's network held open in EPANET, in SI and in the network's own order."""

import ctypes
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Self

import numpy as np

from epaopt.epanet.inp.writers import writer_of
from epaopt.epanet.toolkit.library import UNBALANCED, Count, LinkState, LinkValue, NodeValue, Project, Time
from epaopt.epanet.toolkit.locate import Version, is_available
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.decisions.base import Choice
from epaopt.problem.decisions.tank import closed_with_tanks, elevations
from epaopt.problem.design import Design
from epaopt.problem.loadings import Loading
from epaopt.problem.network import LinkKind, Network, NodeKind
from epaopt.problem.problem import Problem
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.connectivity import may_shut
from epaopt.simulation.convergence import Convergence
from epaopt.simulation.demands import Demands
from epaopt.simulation.parallel_pipes import (
    ABSENT_DIAMETER,
    BLOCKED_DIAMETER,
    smooth_wall,
    with_parallel_pipes,
)
from epaopt.simulation.split_pipes import SplitPipes
from epaopt.simulation.unstable_steps import passes_water_through_shut_link, trials_taken
from epaopt.simulation.valve_settings import without_zero_settings
from epaopt.support.shares import tell_share

_BYPASS_DIAMETER = 5.0
COLD_START, _WARM_START = 10, 0


def fast_version(network: Network) -> Version:
    """2.3 has bulk getters, but 2.2 gives the verdict wherever the two differ."""
    return "2.3" if network.needs_epanet23 or (network.engines_agree and is_available("2.3")) else "2.2"


class Engine:
    """It starts as the file is today. `accuracy` None keeps the file's own accuracy and trials.

    What does not converge at `accuracy` is run again at the file's own, and `fell_back` says so.
    `split` names the links that designs may split. Without it a split pipe cannot be applied.
    """

    def __init__(
        self,
        problem: Problem,
        version: Version | None = None,
        accuracy: float | None = 1e-6,
        split: Iterable[int] = (),
    ) -> None:
        self.problem, self.network = problem, problem.network
        self._length_unit, self._flow_unit = self.network.units.length, self.network.units.flow
        links = self.network.links
        has_parallel = problem.options.may_be_doubled.copy()
        has_parallel[[decision.index for decision in problem.decisions if decision.may_bypass]] = True
        self._doubled = np.flatnonzero(has_parallel)
        model, version = (
            with_parallel_pipes(self.network, self._doubled),
            version or fast_version(self.network),
        )
        if (links.kind > LinkKind.PUMP).any():
            model = without_zero_settings(model)
        self.project = Project(model, version)
        self._split_pipes = SplitPipes(self.project, problem, split)
        self._piece_of = self._split_pipes.second_piece
        self._split_pipes.connect(self.node_index)
        self._in_file = self._convergence = Convergence.read(self.project)
        self._usual = self._wanted = self._in_file.at(accuracy) if accuracy else self._in_file
        self._static = self._in_file.for_static_head()
        self._static_cases = {case.name for case in problem.loadings if case.is_static}
        self.fell_back = False  # in the last run
        self._laid = {
            what: np.full(len(links) + len(self._doubled), np.nan)
            for what in (LinkValue.DIAMETER, LinkValue.ROUGHNESS)
        }
        lossy = set(np.flatnonzero(links.minor_loss > 0).tolist()) - self._piece_of.keys()
        self._minor_loss = {link: float(links.minor_loss[link]) for link in lossy}
        self._shut = np.concatenate([links.closed, (links.closed & links.is_pipe)[self._doubled]])
        shuts = may_shut(self.network)
        self._may_shut = np.flatnonzero(np.append(shuts, shuts[self._doubled])).tolist()
        absent = np.zeros(len(links))
        self._pipes: tuple[Floats, ...] = links.diameter, links.roughness, absent, absent
        self._blocked = np.zeros(len(links), bool)
        self._choices: tuple[Choice, ...] = ()
        self.elevation = self.network.nodes.elevation  # with the floors of chosen tanks
        self._frozen: Snapshot | None = None
        self.loading: Loading | None = None  # the last one applied
        self._is_open = self._is_warm = False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.project.close()

    @cached_property
    def demand_model(self) -> Demands:
        return Demands(self.project, self.network)

    @property
    def choices(self) -> tuple[Choice, ...]:
        return self._choices

    def node_index(self, node: int) -> int:
        """EPANET's index of a node; joints come between the junctions and the other nodes."""
        return node + 1 + (len(self._piece_of) if node >= self.network.nodes.junction_count else 0)

    def parallel_index(self, link: int) -> int:
        """EPANET's index of the pipe that a design may lay beside this link."""
        return len(self.network.links) + int(np.searchsorted(self._doubled, link)) + 1

    def apply(self, design: Design) -> None:
        self.choose(design.choices)
        self.lay(*design.sizes(self.problem.options))
        if not design.splits.keys() <= self._piece_of.keys():
            raise ValueError("the engine was not opened for these split pipes")
        if self._piece_of:
            if self.network.has_leakage:
                self._close_solver()  # leaks are shared out by length when the solver opens
            self._split_pipes.lay(design, self._blocked)

    def lay(
        self, diameter: Floats, roughness: Floats, parallel_diameter: Floats, parallel_roughness: Floats
    ) -> None:
        """Give the pipes any sizes, in the catalogue or not."""
        self._pipes = diameter, roughness, parallel_diameter, parallel_roughness
        is_pipe = self.network.links.is_pipe
        diameter = np.where(is_pipe, np.where(self._blocked, BLOCKED_DIAMETER, diameter), np.nan)
        if len(self._doubled):
            parallel = np.where(self._blocked, 0, parallel_diameter)
            parallel[[choice.index for choice in self._choices if choice.is_bypass]] = _BYPASS_DIAMETER
            parallel = np.maximum(parallel[self._doubled], ABSENT_DIAMETER)
            was_absent = self._laid[LinkValue.DIAMETER][len(is_pipe) :] == ABSENT_DIAMETER
            self._is_warm &= np.array_equal(parallel == ABSENT_DIAMETER, was_absent)
            diameter = np.concatenate([diameter, parallel])
            parallel_roughness = np.where(
                parallel_roughness > 0, parallel_roughness, smooth_wall(self.network)
            )
            roughness = np.concatenate([roughness, parallel_roughness[self._doubled]])
        self.renew_minor_losses(self._update(LinkValue.DIAMETER, diameter, self.network.units.diameter))
        self._update(LinkValue.ROUGHNESS, roughness, self.network.roughness_unit)

    def renew_minor_losses(self, resized: Ints) -> None:
        """EPANET rescales them at each new diameter, so their last digits would depend on earlier designs."""
        if self._minor_loss:
            links = [link for link in resized.tolist() if link in self._minor_loss]
            values = [self._minor_loss[link] for link in links]
            self.project.set_link_values(LinkValue.MINOR_LOSS, [link + 1 for link in links], values)

    def choose(self, choices: tuple[Choice, ...]) -> None:
        if not choices or choices == self._choices:
            return
        self._close_solver()  # 2.3 reads pump curves when the solver opens
        before, self._choices, self.elevation = self._choices, choices, elevations(self.network, choices)
        for choice in choices:
            if choice not in before and not (self._frozen and choice.is_operation):
                writer_of(choice).apply(choice, self.project, self.network)
        if self._frozen:
            self._drop_pump_patterns()

    def apply_loading(self, loading: Loading, cut_off: Ints | None = None) -> None:
        """Its demands and outage, not its fire. Nodes in `cut_off` draw nothing, as no water reaches them."""
        self.loading, self._wanted = loading, self._static if loading.is_static else self._usual
        self.demand_model.load(loading, cut_off)
        self._blocked = np.arange(len(self._blocked)) == (None if loading.closes_parallel else loading.outage)
        self.lay(*self._pipes)

    def steps(self) -> Iterator[tuple[int, int]]:
        """Run the whole period, yielding (seconds, EPANET's warning code) at each hydraulic step."""
        self.fell_back, reached, told, duration = False, -1, 0, self.network.duration
        for time, warning in self._steps(self._wanted):
            warning = warning and self._judged(warning)
            if warning == UNBALANCED and self._wanted is not self._in_file:
                break
            if told < time <= duration:  # a fire may last beyond it
                tell_share(time / duration)
                told = time + duration // 200
            yield time, warning
            reached = time
        else:
            return
        self.fell_back = self._in_file.accuracy > self._wanted.accuracy
        for later, warning in self._steps(self._in_file):
            if later > reached:
                yield later, warning and self._judged(warning)
        if later <= reached:  # EPANET stopped even sooner
            yield time, UNBALANCED

    def solve(self, cold: bool = False) -> int:
        """Run the first step alone, from the last flows unless `cold`; returns EPANET's warning code."""
        self.fell_back, cold = False, cold or not self._is_warm
        warning = self._solve(self._wanted, COLD_START if cold else _WARM_START)
        self._is_warm = warning != UNBALANCED
        if warning == UNBALANCED and cold and self._wanted is not self._in_file:
            self.fell_back = self._in_file.accuracy > self._wanted.accuracy
            return self._solve(self._in_file, COLD_START)
        return warning

    def ran_out_of_trials(self) -> bool:
        """In the step just solved."""
        return trials_taken(self.project) > self._convergence.trials

    def heads(self) -> Floats:
        return self._without_joints(self.project.heads(self._length_unit))

    def demands(self) -> Floats:
        """Delivered, with emitters and leaks; at a reservoir or a tank, its net inflow."""
        return self._without_joints(self.project.node_values(NodeValue.DEMAND)) * self.network.units.flow

    def flows(self) -> Floats:
        """Of each link together with its parallel pipe."""
        every = self.project.flows(self._may_shut, self._flow_unit)
        flows = every[: len(self._blocked)]
        if len(self._doubled):
            flows[self._doubled] += every[len(flows) : len(flows) + len(self._doubled)]
        return flows

    def state_of(self, link: int) -> int:
        """A LinkState."""
        return int(self.project.real("getlinkvalue", link + 1, LinkValue.STATE))

    def snapshot(self, loading: Loading, time: int) -> Snapshot:
        """The step just solved, with the loading's fire added."""
        links = self.network.links
        closed, setting = links.closed | self._blocked, np.full(len(links), np.nan)
        for link in np.flatnonzero(links.switched | ~links.is_pipe).tolist():
            closed[link], setting[link] = self._held_state(link)
        closed[closed_with_tanks(self._choices)] = True
        demand = self.demand_model.required(time)
        if loading.fire:
            demand[loading.fire.node] += loading.fire.flow
        return Snapshot(
            loading=loading.name,
            time=time,
            demand=demand,
            head=self.heads(),
            closed=closed | self._blocked,
            setting=setting,
            limits=loading.limits,
            has_choices=bool(self._choices),
        )

    def freeze(self, snapshot: Snapshot) -> None:
        """Become a steady model of the snapshot. Controls and patterns are gone for good."""
        links, last = self.network.links, self._frozen
        if last is None:
            self._drop_time()
        self._frozen = snapshot
        self._wanted = self._static if snapshot.loading in self._static_cases else self._usual
        self.demand_model.hold(snapshot.demand)
        if last is None or last.head is not snapshot.head:
            for node in range(self.network.nodes.junction_count, len(self.network.nodes)):
                self._set_source_head(node, snapshot.head[node])
        if last is None or last.closed is not snapshot.closed or last.setting is not snapshot.setting:
            for link in np.flatnonzero(~links.is_pipe).tolist():
                self._hold_state(link, snapshot.closed[link], snapshot.setting[link])
            self._shut_pipes(snapshot.closed)
        if not snapshot.has_choices:
            choices, self._choices = self._choices, ()
            self.choose(choices)

    def _held_state(self, link: int) -> tuple[bool, float]:
        kind, state = self.network.links.kind[link], self.state_of(link)
        setting = self.project.real("getlinkvalue", link + 1, LinkValue.SETTING)
        if kind in (LinkKind.CHECK_VALVE_PIPE, LinkKind.PIPE, LinkKind.GPV):
            return kind != LinkKind.CHECK_VALVE_PIPE and state == LinkState.CLOSED, np.nan
        if kind == LinkKind.PUMP:
            return state == LinkState.CLOSED, setting
        # A valve held open or shut reports no setting: 0, or in 2.3 at times a huge negative number.
        if setting < -1e9 or (setting == 0 and state != LinkState.ACTIVE):
            return state == LinkState.CLOSED, np.nan
        return False, setting

    def _hold_state(self, link: int, closed: bool, setting: float) -> None:
        if closed or np.isnan(setting):
            self._set_link(link, LinkValue.INITIAL_STATUS, 0.0 if closed else 1.0)
            return
        if self.network.links.kind[link] == LinkKind.PUMP:
            self._set_link(link, LinkValue.INITIAL_STATUS, 1.0)
        # The toolkit refuses a negative setting. A valve that nothing switches still has the file's.
        if setting >= 0 or self.network.links.switched[link]:
            self._set_link(link, LinkValue.INITIAL_SETTING, max(setting, 0.0))

    def _shut_pipes(self, closed: Bools) -> None:
        kind = self.network.links.kind
        self._blocked = closed & (kind == LinkKind.CHECK_VALVE_PIPE)  # these take no status
        has_status = np.concatenate([kind, kind[self._doubled]]) == LinkKind.PIPE
        shut = np.concatenate([closed, closed[self._doubled]])
        for link in np.flatnonzero(has_status & (shut != self._shut)).tolist():
            self._set_link(link, LinkValue.INITIAL_STATUS, 0.0 if shut[link] else 1.0)
        self._shut, self._is_warm = shut, False
        self.lay(*self._pipes)

    def _drop_time(self) -> None:
        self._close_solver()
        for count, delete in ((Count.CONTROLS, "deletecontrol"), (Count.RULES, "deleterule")):
            for index in range(self.project.integer("getcount", count), 0, -1):
                self.project.call(delete, index)
        self._drop_pump_patterns()
        self.project.call("settimeparam", Time.DURATION, ctypes.c_long(0))

    def _drop_pump_patterns(self) -> None:
        for pump in np.flatnonzero(self.network.links.kind == LinkKind.PUMP).tolist():
            self._set_link(pump, LinkValue.PATTERN, 0.0)

    def _set_source_head(self, node: int, head: float) -> None:
        nodes, index, unit = self.network.nodes, self.node_index(node), self.network.units.length
        if nodes.kind[node] == NodeKind.RESERVOIR:
            self.project.call("setnodevalue", index, NodeValue.ELEVATION, float(head / unit))
            return
        low, high = (
            self.project.real("getnodevalue", index, end)
            for end in (NodeValue.MIN_LEVEL, NodeValue.MAX_LEVEL)
        )
        level = np.clip((head - self.elevation[node]) / unit, low + 1e-9, high - 1e-9)
        if high - low > 1e-8:
            self.project.call("setnodevalue", index, NodeValue.TANK_LEVEL, float(level))

    def _update(self, what: LinkValue, values: Floats, unit: float) -> Ints:
        changed = np.flatnonzero((values != self._laid[what]) & (values > 0))
        if len(changed):
            self.project.set_link_values(what, (changed + 1).tolist(), (values[changed] / unit).tolist())
            self._laid[what][changed] = values[changed]
        return changed

    def _set_link(self, link: int, what: LinkValue, value: float) -> None:
        self.project.call("setlinkvalue", link + 1, what, float(value))

    def _without_joints(self, values: Floats) -> Floats:
        first_joint = self.network.nodes.junction_count
        return (
            np.delete(values, slice(first_joint, first_joint + len(self._piece_of)))
            if self._piece_of
            else values
        )

    def _steps(self, convergence: Convergence) -> Iterator[tuple[int, int]]:
        self._start(convergence, COLD_START)
        return self.project.steps()

    def _solve(self, convergence: Convergence, flag: int) -> int:
        self._start(convergence, flag)
        warning = self.project.call("runH", ctypes.byref(ctypes.c_long()))
        return warning and self._judged(warning)

    def _judged(self, warning: int) -> int:
        """A step in which water passes a shut link is no solution, whatever EPANET calls it."""
        is_doubtful = warning != UNBALANCED and self.ran_out_of_trials()
        if is_doubtful and passes_water_through_shut_link(self.project, self.network.units):
            return UNBALANCED
        return warning

    def _start(self, convergence: Convergence, flag: int) -> None:
        if convergence is not self._convergence:
            convergence.write(self.project)
            self._convergence = convergence
        if not self._is_open:
            self.project.call("openH")
            self._is_open = True
        self._is_warm = False
        self.project.call("initH", flag)

    def _close_solver(self) -> None:
        if self._is_open:
            self.project.call("closeH")
        self._is_open = self._is_warm = False
