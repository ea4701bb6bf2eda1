"""One size per pipe: solve the ILP about a simulated design, simulate its answer, and repeat."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.published.linear import head_terms
from epaopt.optimization.published.linear.fixed_flow import LARGEST_LOSS, at_flows, inputs_at
from epaopt.optimization.published.linear.flow_search import moving
from epaopt.optimization.published.linear.heads import with_best_heads
from epaopt.optimization.published.linear.method_run import MethodRun
from epaopt.optimization.published.linear.plans import NOTHING_MISSED, Plan, one_each
from epaopt.optimization.published.linear.points import OperatingPoint
from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design
from epaopt.simulation.linear import LEAST_GRADIENT, SHUT_GRADIENT, Lineariser
from epaopt.solvers.sizing_data import LinearisedLoading, SizingInput, SizingSolution

_CORE = 36  # the pipes that one ILP chooses for, beside those that its LP relaxation changes
_FEW_PIPES = 15  # up to here a pipe may move to any size at once, and beyond it to the next
_SPARE_HEADS = (0.5, 1.5, 4.0)  # m
_REPAIR_ROUNDS = 30
_HOPELESS_ROUNDS = 3  # in which neither the model nor the simulation comes closer


class WholeSizes:
    def __init__(self, job: MethodRun) -> None:
        self._method_run, self._problem = job, job.problem
        self._lineariser = Lineariser(job.problem.network)
        self._tried: list[Ints] = []
        group = job.problem.options.group
        self._leaders = (group == np.arange(len(group))) & (job.allowed.sum(axis=1) > 1)
        self._reach = job.allowed.shape[1] if self._leaders.sum() <= _FEW_PIPES else 1
        self.programs = 0

    def settle(self, plan: Plan) -> Plan | None:
        """The first design near this plan that meets the limits; it is offered to the run."""
        self.secure(plan)
        centre = self._method_run.simulate_shares(plan.shares, plan.head_choices, plan.points)
        if centre is None:
            return None
        if plan.used.sum(axis=1).max() == 1 and (trial := self.judged(plan.shares, plan.head_choices)):
            if not trial.missed:
                return trial
            centre = trial
        return self._until_it_holds(centre, budget=8, rounds=_REPAIR_ROUNDS, cutoff=None)

    def secure(self, plan: Plan) -> None:
        """Under a time limit an ILP may not end in time, so first round up a plan with head to spare."""
        job = self._method_run
        if job.run.time_limit is None or self._leaders.sum() <= _CORE:
            return
        for spare in _SPARE_HEADS:
            roomy = None if job.best else at_flows(job, plan.points, plan.head_choices, headroom=spare)
            if roomy is None:
                return
            widest = np.where(roomy.used, np.arange(roomy.used.shape[1]), 0).max(axis=1)
            for option in (roomy.shares.argmax(axis=1), widest):
                self.judged(one_each(self._problem, option).astype(float), roomy.head_choices)

    def polish(self, plan: Plan, rounds: int) -> None:
        """Look for cheaper designs that meet the limits, near one that does."""
        budget, patience = 4, 1 if self._leaders.sum() <= _CORE else 3
        for done in range(rounds):
            self._method_run.report("Improving the sizes", done / rounds)
            cheaper = self._until_it_holds(plan, budget, rounds=4, cutoff=plan.cost - 1e-5 * abs(plan.cost))
            if cheaper is not None and cheaper.cost < plan.cost:
                plan, budget = cheaper, min(2 * budget, 16)
            elif (patience := patience - 1) >= 0:
                budget = 4 if budget > 4 else 8
            else:
                return

    def judged(self, shares: Floats, head_choices: tuple[HeadChoice, ...]) -> Plan | None:
        """Simulate the main options and offer the design. `missed` is 0 only if all accept it."""
        job, option = self._method_run, shares.argmax(axis=1)
        trial = with_best_heads(job, Design(option, choices=head_choices))
        if trial is not None and not trial.missed and job.run.extra_constraints is not None:
            trial = replace(trial, missed=self._breach_of_hook(trial))
        refused = trial is not None and not trial.missed and not job.offer(trial)
        self._tried.append(option)
        return replace(trial, missed=1e-3) if trial and refused else trial

    def _breach_of_hook(self, trial: Plan) -> float:
        """The ILP met the user's constraints at predicted heads; here they meet the simulated ones."""
        job, heads = self._method_run, head_terms.heads_of(trial.head_choices)
        cases = [job.case(k, point, trial.head_choices) for k, point in enumerate(trial.points)]
        inputs = inputs_at(job, cases, trial.head_choices, trial.used)
        answer = job.ask(
            replace(inputs, head_choices=replace(inputs.head_choices, lowest=heads, highest=heads))
        )
        return 1.0 if answer is None else answer.missed * (answer.missed > 5 * NOTHING_MISSED)

    def _until_it_holds(self, centre: Plan, budget: int, rounds: int, cutoff: float | None) -> Plan | None:
        """Each answer that fails is the next point to linearise about, with fewer changes allowed."""
        reach, hopeless = self._reach, 0
        for _ in range(rounds):
            if cutoff is None:
                self._method_run.report("Choosing whole sizes")
            answer = self._answer(centre, budget, reach, cutoff)
            if answer is None:
                if cutoff is not None or (hopeless := hopeless + 1) >= _HOPELESS_ROUNDS:
                    return None
                budget, reach = 4 * budget, 4 * reach
                continue
            head_choices = head_terms.head_choices_at(self._problem, centre.points, answer.chosen_heads)
            trial = self.judged(answer.shares, head_choices)
            if trial is not None and not trial.missed:
                return trial
            changes = int((self._leaders & ((answer.shares * centre.used).sum(axis=1) < 0.5)).sum())
            is_closer = trial is not None and trial.missed < 0.9 * centre.missed
            is_short = answer.missed > NOTHING_MISSED  # the model itself sees no way
            if (hopeless := hopeless + (is_short and not is_closer)) >= _HOPELESS_ROUNDS:
                return None
            if is_short and trial and trial.missed < 1.2 * answer.missed:
                budget, reach = min(2 * budget, 32), reach + (not is_closer)
            else:
                budget = max(changes // 2, 2 if is_closer or cutoff else 1)
            if trial is not None and (trial.missed < centre.missed or not centre.design or not centre.missed):
                centre = trial
        return None

    def _answer(self, centre: Plan, budget: int, reach: int, cutoff: float | None) -> SizingSolution | None:
        job, problem = self._method_run, self._problem
        near = _within(centre.used, reach) & job.allowed | centre.used
        inputs = SizingInput(
            cases=[self._case(k, point, centre) for k, point in enumerate(centre.points)],
            head_choices=head_terms.tangent(problem, centre.head_choices),
            allowed=near[problem.options.group],
            whole=np.ones(len(near), bool),
            changes=(centre.used, budget),
            cutoff=cutoff,
            excluded=self._tried[-60:],
        )
        for strict in (True, False) if cutoff is None else (True,):
            if narrowed := self._core(replace(inputs, strict=strict), centre, budget):
                self.programs += 1
                if answer := job.ask(narrowed):
                    return answer
        return None

    def _core(self, inputs: SizingInput, centre: Plan, budget: int) -> SizingInput | None:
        """On a large network, free the pipes that the LP relaxation changes, and a few others by chance."""
        if self._leaders.sum() <= _CORE:
            return inputs
        relaxed = self._method_run.ask(
            replace(inputs, whole=None, changes=(centre.used, 2 * budget), excluded=[])
        )
        if relaxed is None:
            return None
        wanted = (relaxed.shares > 1e-6) | centre.used
        free = wanted.sum(axis=1) > 1
        others = self._method_run.random.permutation(np.flatnonzero(self._leaders & ~free))
        extra = np.zeros(len(free), bool)
        extra[others[: max(_CORE - free.sum(), _CORE // 2)]] = True
        allowed = np.where(extra[self._problem.options.group, None], inputs.allowed, wanted)
        return replace(inputs, allowed=allowed)

    def _case(self, k: int, point: OperatingPoint, centre: Plan) -> LinearisedLoading:
        """First order in the flows, but with each option's loss exact if its pipe alone were to change.

        Extra loss u in a pipe raises the drop across it by d u and cuts its flow by (1 - d) u / g.
        """
        case = self._method_run.case(k, point, centre.head_choices, centre.shares)
        slope = np.maximum(case.slope, LEAST_GRADIENT)
        pipes = np.flatnonzero(self._problem.options.count > 1)
        kept = self._own_response(point, np.where(point.may_drop | point.pinned, SHUT_GRADIENT, slope), pipes)
        present = (centre.shares * case.loss).sum(axis=1)[pipes, None]
        given_way, options = (1 - kept) / slope[pipes, None], np.arange(case.loss.shape[1])
        extra = np.zeros(case.loss[pipes].shape)
        for _ in range(40):
            flow = point.flow[pipes, None] - given_way * extra
            loss, gradient = self._method_run.hydraulics.loss(flow, pipes[:, None], options)
            step = (loss - present - kept * extra) / (gradient * given_way + kept)
            extra += step
            if np.abs(step).max(initial=0.0) < 1e-7:
                break
        loss = case.loss.copy()
        loss[pipes] = np.clip(present + extra, -10 * LARGEST_LOSS, 10 * LARGEST_LOSS)
        slope = np.where(self._problem.network.links.is_pipe, slope, case.slope)
        return moving(self._method_run, replace(case, loss=loss, slope=slope), point, np.inf)

    def _own_response(self, point: OperatingPoint, gradient: Floats, pipes: Ints) -> Floats:
        assert point.state is not None
        links, linear = self._problem.network.links, self._lineariser.at(point.state, gradient)
        kept = np.ones(len(pipes))
        for first in range(0, len(pipes), 256):
            some = pipes[first : first + 256]
            heads, each = linear.head_response(some), np.arange(len(some))
            kept[first : first + 256] = heads[links.start[some], each] - heads[links.end[some], each]
        return np.clip(kept, 1e-9, 1)[:, None]


def _within(used: Bools, reach: int) -> Bools:
    """The options from `reach` below the first in use to `reach` above the last."""
    columns = np.arange(used.shape[1])
    first, last = used.argmax(axis=1), columns[-1] - used[:, ::-1].argmax(axis=1)
    return (columns >= first[:, None] - reach) & (columns <= last[:, None] + reach)
