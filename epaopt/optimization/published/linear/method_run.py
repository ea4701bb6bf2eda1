"""One run of a method: its model, its simulations, its clock and the best design so far."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from epaopt.optimization import support
from epaopt.optimization.incumbent import Best
from epaopt.optimization.published.linear import head_terms
from epaopt.optimization.published.linear.plans import Plan, design_of, equivalent_pipes, shares_of
from epaopt.optimization.published.linear.points import OperatingPoint, simulated_point
from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design
from epaopt.problem.network import Law
from epaopt.problem.problem import Problem
from epaopt.problem.run import Outcome, Progress, Run
from epaopt.problem.snapshot import Snapshot
from epaopt.simulation.steady import SLACK, SnapshotSimulator, State, first_snapshots, net_inflow
from epaopt.solvers import backends
from epaopt.solvers.sizing_data import LinearisedLoading, SizingInput, SizingSolution
from epaopt.support.errors import SolverError

if TYPE_CHECKING:
    from epaopt.optimization.published.linear.spread import Spread
    from epaopt.solvers.sizer import Sizer

_SECONDS_TO_WIND_UP = 5.0  # after Ctrl-C, to make a design of the best plan
_NO_TIME = "The time limit passed before a design met the limits. Allow more time."

SUPPORTED = support.STEADY_PIPES | support.PUMPS_AND_VALVES | support.HEADS
SUPPORTED |= support.features(Limits="may_be_cut_off")  # it only eases, and these methods prove nothing


class OutOfTime(Exception):
    """The run's time limit has passed."""


def unfit(problem: Problem) -> str | None:
    """The methods here design for steady loadings with known demands."""
    return support.unsupported(problem, SUPPORTED)


class MethodRun:
    def __init__(self, problem: Problem, run: Run, more: Sequence[Snapshot] = ()) -> None:
        """`more` are designed for beside the ordinary loadings."""
        backends.require(run.solver)
        self.problem, self.run = problem, run
        self.snapshots = (*first_snapshots(problem), *more)
        self._design_simulator = SnapshotSimulator(problem, self.snapshots)
        self._share_simulator = SnapshotSimulator(problem, self.snapshots)
        self.hydraulics = self._design_simulator.hydraulics
        self.allowed = problem.options.offered
        self.spread: Spread | None = None
        self.random = np.random.default_rng(run.seed)
        self.best: Plan | None = None
        self.wind_up: Callable[[], object] | None = None  # makes a design of the best plan so far
        self.details: dict[str, Any] = {}
        self.warnings: list[str] = []
        self._incumbent = Best(problem, run, "Sizing")
        self._nearest: tuple[float, Design | None] = inf, None
        self._limit = inf if run.time_limit is None else run.time_limit
        self._asked = self._answered = 0

    @cached_property
    def penalty(self) -> float:
        """The price of missing a limit by one metre: far above what any design can save by it."""
        dearest = head_terms.cost_of_heads(self.problem, head_terms.first_guess(self.problem, self.demand))
        return 10 * (float(self.problem.options.cost.max(axis=1).sum()) + abs(dearest)) or 1.0

    @cached_property
    def demand(self) -> float:
        return max(float(np.abs(snapshot.demand).sum()) for snapshot in self.snapshots) or 1e-3

    @cached_property
    def sizer(self) -> "Sizer":
        from epaopt.solvers.sizer import Sizer

        run = self.run
        return Sizer(self.problem, self.snapshots, run.solver, self.penalty, run.extra_constraints)

    def narrow(self, candidates: Bools) -> None:
        self.allowed = self.allowed & candidates

    def merit(self, plan: Plan) -> float:
        return plan.cost + self.penalty * plan.missed

    def cost(self, shares: Floats, head_choices: tuple[HeadChoice, ...]) -> float:
        return float((shares * self.problem.options.cost).sum()) + head_terms.cost_of_heads(
            self.problem, head_choices
        )

    @property
    def has_deadline(self) -> bool:
        return self._limit < inf

    def has_spent(self, share: float) -> bool:
        """Whether this share of the time limit has gone."""
        return self.run.elapsed >= share * self._limit

    def report(self, stage: str, fraction: float | None = None) -> None:
        self._incumbent.stage = stage
        self.run.report(Progress(stage=stage, fraction=fraction, cost=self.best.cost if self.best else None))

    def ask(self, inputs: SizingInput) -> SizingSolution | None:
        sizer = self.sizer
        if self.has_spent(1.0):
            raise OutOfTime
        # One hard ILP must leave time for those that repair its answer.
        seconds = (self._limit - self.run.elapsed) * (1.0 if inputs.whole is None else 0.4)
        answer = sizer.ask(inputs, seconds)
        self._asked, self._answered = self._asked + 1, self._answered + (answer is not None)
        return answer

    def case(
        self,
        k: int,
        point: OperatingPoint,
        head_choices: tuple[HeadChoice, ...],
        shares: Floats | None = None,
    ) -> LinearisedLoading:
        """Loading k with its flows fixed at this point. `shares` gives the pipes their slope."""
        loss, slopes = self.hydraulics.table(point.flow)
        gain, slope = head_terms.curve_terms(point.flow, head_choices)
        still = np.zeros(len(point.flow))
        return LinearisedLoading(
            flow=point.flow,
            loss=loss + point.drop[:, None],
            slope=slope + point.slope + (0 if shares is None else (shares * slopes).sum(axis=1)),
            gain=gain,
            may_drop=point.may_drop,
            may_rise=point.may_rise,
            least_change=still,
            most_change=still,
            window=self._design_simulator.windows[k],
            held_head=point.held_head,
            margin=point.margin,
        )

    def simulate_shares(
        self, shares: Floats, head_choices: tuple[HeadChoice, ...], near: list[OperatingPoint]
    ) -> Plan | None:
        """What a plan really carries, each pipe laid as one that loses as much. None if unbalanced."""
        flows = [point.flow for point in near]
        for _ in range(2 if self.problem.network.law is Law.DARCY_WEISBACH else 1):  # f moves with the flow
            pipes = []
            for flow in flows:
                size = np.abs(flow) + 1e-7 * self.demand
                loss = (shares * self.hydraulics.table(size)[0]).sum(axis=1)
                pipes.append(equivalent_pipes(self.problem, shares, loss, size))
            states = self.simulate_pipes(pipes, head_choices)
            flows = [state.flow for state in states]
        return self._plan(self._share_simulator, shares, head_choices, states)

    def simulate_pipes(
        self, pipes: list[tuple[Floats, Floats]], head_choices: tuple[HeadChoice, ...]
    ) -> list[State]:
        """Any diameters and roughnesses, per loading."""
        for engine, (diameter, roughness) in zip(self._share_simulator.engines, pipes, strict=True):
            engine.choose(head_choices)
            engine.lay(diameter, roughness, np.zeros(len(diameter)), np.zeros(len(diameter)))
        return self._share_simulator.solve(cold=True)

    def simulate(self, design: Design) -> Plan | None:
        """A design's plan, with `missed` 0 exactly if it is feasible. Chosen pumps get their true duty."""
        states = self._design_simulator.simulate(design, cold=True)
        if (head_choices := head_terms.at_true_duty(self.problem, design.heads, states)) != design.heads:
            design = replace(design, choices=head_choices)
            states = self._design_simulator.simulate(design, cold=True)
        plan = self._plan(self._design_simulator, shares_of(self.problem, design), design.heads, states)
        if plan is None:
            return None
        short = max(
            self._design_simulator.shortfall(design, states), *(low.max() for low in self._lows(plan.points))
        )
        if SLACK < short < self._nearest[0]:
            self._nearest = short, design
        return replace(plan, missed=0.0 if short <= SLACK else max(plan.missed, short, 1e-3), design=design)

    def offer(self, plan: Plan) -> bool:
        """Keep a simulated design if it is the best so far. False if it fails, or the run refuses it."""
        if plan.design is None or plan.missed:
            return False
        if self.best is None or plan.cost < self.best.cost:
            if not self._incumbent.offer(plan.design, plan.cost):
                return False
            self.best = plan
        return True

    def outcome(self, work: Callable[[], object]) -> Outcome:
        """Do a method's work, until its end, the time limit or Ctrl-C."""
        incumbent = self._incumbent
        with incumbent.interruptible():
            self._until_time_is_up(work)
        if incumbent.interrupted:
            self._wind_up()
        elif self._asked and not self._answered:
            self._explain_silence()
        if incumbent.design is None and (self.allowed != self.problem.options.offered).any():
            self.warnings.append("Only the candidate sizes were tried. Widen their range.")
        runs = sum(each.runs for each in (self._design_simulator, self._share_simulator, self.spread) if each)
        outcome = incumbent.outcome(self._nearest[1], runs)
        return replace(outcome, details=self.details, warnings=tuple(dict.fromkeys(self.warnings)))

    def _until_time_is_up(self, work: Callable[[], object]) -> None:
        try:
            work()
        except OutOfTime:
            if self.best is None:
                self.warnings.append(_NO_TIME)

    def _wind_up(self) -> None:
        if self._incumbent.design is None and self.wind_up is not None:
            self._limit = min(self._limit, self.run.elapsed + _SECONDS_TO_WIND_UP)
            try:
                self._until_time_is_up(self.wind_up)
            except KeyboardInterrupt:
                self.warnings.append("Interrupted before a design met the limits.")

    def _explain_silence(self) -> None:
        if self.sizer.last_failure is not None:
            raise SolverError(
                f"The solver {self.run.solver} failed ({self.sizer.last_failure}). Try another."
            )
        if self.has_spent(0.9):
            self.warnings.append(_NO_TIME)
        elif self.run.extra_constraints is not None:
            self.warnings.append("The solver finds no sizes that meet the extra constraints.")

    def _plan(
        self, by: SnapshotSimulator, shares: Floats, head_choices: tuple[HeadChoice, ...], states: list[State]
    ) -> Plan | None:
        if not all(state.balanced for state in states):
            return None
        each = zip(self.snapshots, states, by.engines, strict=True)
        points = [
            head_terms.off_curve(self.problem, simulated_point(self.problem, *parts), head_choices)
            for parts in each
        ]
        if self.spread is not None:
            margins = self.spread.margins(design_of(self.problem, shares, head_choices, states[0].flow))
            points = [replace(point, margin=margin) for point, margin in zip(points, margins, strict=True)]
        missed = sum(np.maximum(low, 0).sum() for low in self._lows(points))
        missed += sum(self._other_misses(k, shares, state) for k, state in enumerate(states))
        return Plan(
            shares=shares,
            head_choices=head_choices,
            points=points,
            cost=self.cost(shares, head_choices),
            missed=missed,
        )

    def _lows(self, points: list[OperatingPoint]) -> list[Floats]:
        ground = self.problem.network.nodes.elevation
        return [
            ground + snapshot.limits.min_pressure + point.margin - point.head
            for snapshot, point in zip(self.snapshots, points, strict=True)
        ]

    def _other_misses(self, k: int, shares: Floats, state: State) -> float:
        """Summed as in the sizing model, where flows count in hundredths of the demand."""
        network, snapshot, main = self.problem.network, self.snapshots[k], shares.argmax(axis=1)
        links, every = network.links, np.arange(len(main))
        pressure, flow = state.head - network.nodes.elevation, np.abs(state.flow)
        least, most = (table[every, main] for table in self._design_simulator.windows[k])
        in_metres = [pressure - snapshot.limits.max_pressure]
        in_metres += [
            (pressure * network.nodes.tests_pressure_class)[end]
            - self.problem.options.pressure_class[every, main]
            for end in (links.start, links.end)
        ]
        in_flow = [flow - most, (least - flow)[~snapshot.closed]]
        if snapshot.min_inflow is not None:
            in_flow.append(snapshot.min_inflow - net_inflow(network, state.flow))
        metres, flows = (np.maximum(np.concatenate(misses), 0).sum() for misses in (in_metres, in_flow))
        return float(metres + 100 * flows / self.demand)
