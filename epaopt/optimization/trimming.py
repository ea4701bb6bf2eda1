"""Lowers a design's pump and reservoir heads to what its pipes need, by simulation."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from epaopt.optimization.tree.task import LEAST_DUTY, LEAST_PUMP_HEAD, lifts_at
from epaopt.problem import objective
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.validation.audit import Auditor

_TOLERANCE = 2e-4  # m: wider than the searches' own slack, well inside validation's
_PRECISION = 2e-4  # m
_SAME_FLOW = 1e-4
_MOST_ROUNDS = 6


def with_lift(design: Design, k: int, **changes: Any) -> Design:
    lifts = list(design.heads)
    lifts[k] = replace(lifts[k], **changes)
    return replace(design, choices=tuple(lifts))


class Trimmer:
    """`runs` counts the designs simulated."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.runs = problem, 0
        self._auditor = Auditor(problem)
        self._auditor.tolerance = _TOLERANCE
        simulator, nodes = self._auditor.simulator, problem.network.nodes
        demand = simulator.engine.demand_model.required(simulator.peak_time(problem.loadings[0]))
        outflow = np.maximum(demand, 0).sum() + nodes.emitter.sum() * 20**problem.network.emitter_exponent
        self.supply = max(float(outflow), 1e-4)  # about what all sources give at the peak

    def cost(self, design: Design) -> float:
        duties = self._auditor.audit(design).readings.pumps if objective.needs_duties(self.problem) else ()
        return objective.cost(self.problem, design, duties)

    def holds(self, design: Design) -> bool:
        self.runs += 1
        return self._auditor.holds(design)

    def largest(self, share: float) -> Design:
        """The largest pipes, with each head this far up its range."""
        problem = self.problem
        heads = [lift.lowest + share * (lift.highest - lift.lowest) for lift in problem.heads]
        flow = np.full(len(problem.network.links), self.supply / (~problem.network.nodes.is_junction).sum())
        return self._at_true_duty(Design(problem.options.count - 1, choices=lifts_at(problem, heads, flow)))

    def trimmed(self, design: Design) -> Design | None:
        """With the least heads that hold, and each duty point where its pump runs; None if it cannot hold."""
        found = None
        for _ in range(_MOST_ROUNDS):
            settled = self._at_true_duty(design)
            if self.holds(settled):
                found = settled
            elif not self.holds(settled := self._raised(settled)):
                break
            for k in np.argsort([-self._slope(settled, k) for k in range(len(settled.heads))]).tolist():
                settled = self._lowered(settled, k)
            design = self._at_true_duty(settled)
            if design is settled:
                return design
        return found

    def trades(self, design: Design) -> Iterator[Design]:
        """Slightly cheaper designs: one pipe or group a size up or down, and one head to pay for it."""
        options = self.problem.options
        for link in np.unique(options.group[options.count > 1]).tolist():
            members = options.group == link
            for size in (design.option[link] - 1, design.option[link] + 1):
                if link in design.splits or not 0 <= size < options.count[link]:
                    continue
                saving = float(
                    (options.cost[members, design.option[link]] - options.cost[members, size]).sum()
                )
                resized = replace(design, option=np.where(members, size, design.option))
                for k, (decision, lift) in enumerate(zip(self.problem.heads, design.heads, strict=True)):
                    head = lift.head + saving / max(self._slope(design, k), 1e-12) - _PRECISION
                    if head >= decision.lowest + LEAST_PUMP_HEAD:
                        yield with_lift(resized, k, head=min(head, decision.highest))

    def _slope(self, design: Design, k: int) -> float:
        return objective.head_slope(self.problem, k, design.heads[k].head, design.heads[k].flow)

    def _raised(self, design: Design) -> Design:
        """Moving a duty point changes the curve a little in the other loadings: make up for that."""
        heads = [lift.head + 0.03 * (lift.kind == "pump") * lift.head for lift in design.heads]
        for k, (decision, head) in enumerate(zip(self.problem.heads, heads, strict=True)):
            design = with_lift(design, k, head=min(head, decision.highest))
        return design

    def _lowered(self, design: Design, k: int) -> Design:
        decision, enough = self.problem.heads[k], design.heads[k].head
        if self.holds(lowest := with_lift(design, k, head=decision.lowest)):
            return lowest
        short = max(decision.lowest, LEAST_PUMP_HEAD) if decision.kind == "pump" else decision.lowest
        trial = enough - _PRECISION  # it is often trim already
        while trial > short and enough - short > _PRECISION:
            if self.holds(with_lift(design, k, head=trial)):
                enough = trial
            else:
                short = trial
            trial = (short + enough) / 2
        return with_lift(design, k, head=enough)

    def _at_true_duty(self, design: Design) -> Design:
        """Move each duty point to where its pump carries most; the design itself if all are there."""
        if all(lift.kind != "pump" for lift in design.heads):
            return design
        self.runs += 1
        simulator, links = self._auditor.simulator, self.problem.network.links
        simulator.apply(design)
        records = [simulator.run(loading) for loading in self.problem.loadings if not loading.is_emergency]
        flows, heads = (np.vstack([getattr(record, name) for record in records]) for name in ("flow", "head"))
        for k, (decision, lift) in enumerate(zip(self.problem.heads, design.heads, strict=True)):
            step = flows[:, lift.index].argmax() if lift.kind == "pump" else None
            flow = 0.0 if step is None else float(flows[step, lift.index])
            if flow > LEAST_DUTY and abs(flow / lift.flow - 1) > _SAME_FLOW:
                gain = float(heads[step, links.end[lift.index]] - heads[step, links.start[lift.index]])
                head = min(max(gain, decision.lowest, LEAST_PUMP_HEAD), decision.highest)
                design = with_lift(design, k, head=head if lift.head > 0 else 0.0, flow=flow)
        return design
