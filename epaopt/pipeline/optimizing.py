"""One optimisation: the method proposes, the verdict decides, and the bound says how good it is."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf, isfinite
from typing import TypeVar

from epaopt import methods
from epaopt.errors import InputError, SimulationError
from epaopt.hydraulics.diagnosis import diagnose
from epaopt.hydraulics.guards import guarded
from epaopt.hydraulics.tighten import tightened
from epaopt.inputs.build import Built
from epaopt.inputs.hints import listed
from epaopt.models.solvers import require
from epaopt.pipeline import advice
from epaopt.pipeline.findings import Findings
from epaopt.pipeline.validating import Judged, judged, state_before
from epaopt.problem import pricing
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP, Outcome, Progress, Run
from epaopt.workers import usable_cores

_RETRIES = 4
_RETRY_SHARE, _LEAST_RETRY = 0.04, 1.0  # of the time limit, and seconds
_MOST_RUNNERS_UP = 4
_NEAR = 1e-3  # a runner-up this close in cost is not worth another search
_METHODS_WITH_HOOK = ("lp", "lpg", "ilp")
_Value = TypeVar("_Value")


def prepared(built: Built) -> Problem:
    """The problem that methods get and verdicts go by: the stated limits, and the guards."""
    if not any(limits.min_stated.any() for limits in {case.limits for case in built.problem.loadings}):
        raise InputError(_no_minimum(built))
    return guarded(built.problem, built.study.no_worse_than_today)


def optimize(
    built: Built,
    *,
    problem: Problem | None = None,
    starts: Sequence[Design] = (),
    workers: int | None = None,
    report: Callable[[Progress], None] = lambda progress: None,
    extra_constraints: Callable[..., None] | None = None,
) -> Findings:
    """`problem` saves a second call of `prepared`. `workers` overrides the study's; 0 starts none."""
    began, study = time.monotonic(), built.study
    require(study.solver)
    if extra_constraints and study.method not in _METHODS_WITH_HOOK:
        raise InputError(
            f"extra_constraints needs the method {listed(_METHODS_WITH_HOOK, 'or')}. Choose one."
        )
    report(Progress(stage="Preparing"))
    problem = problem or prepared(built)
    _refuse_unfit(study.method, problem)
    run = Run(
        solver=study.solver,
        seed=study.seed,
        workers=(study.workers or usable_cores()) if workers is None else workers,
        time_limit=study.time_limit,
        starts=tuple(starts),
        report=report,
        extra_constraints=extra_constraints,
        settings=built.settings,
    )
    findings = _Optimization(built, problem, run).carry_out()
    return replace(findings, seconds=time.monotonic() - began)


class _Optimization:
    def __init__(self, built: Built, problem: Problem, run: Run) -> None:
        self._built, self._problem, self._study = built, problem, built.study
        self._method = methods.method_named(self._study.method)
        self._before = state_before(built, problem)
        self._is_hopeless = self._fails_for_certain()
        run = replace(run, began=time.monotonic())
        self._run = replace(run, accepts=self._accepts) if self._study.validation == "every" else run
        self._best: Judged | None = None
        self._rejected: Judged | None = None
        self._history: list[tuple[float, float]] = []
        self._warnings: list[str] = []
        self._simulations, self._interrupted = 0, False

    def carry_out(self) -> Findings:
        outcome = Outcome(design=None, infeasible=True)
        if not self._is_hopeless:
            outcome = self._heed(self._method.solve(self._problem, self._run))
        self._outcome = outcome
        self._history += outcome.history
        if outcome.design is not None:
            self._validate(outcome)
        bound, reason = self._bound()
        return self._with_design(self._best, bound, reason) if self._best else self._without_design(bound)

    def _fails_for_certain(self) -> bool:
        """Saves the search where a node that is short today lies above every source, or is cut off."""
        verdict = self._before.verdict
        if verdict is None or not {miss.limit for miss in verdict.violations} & {
            "min_pressure",
            "disconnected",
        }:
            return False
        return diagnose(replace(self._problem, loadings=self._problem.loadings[:1])).infeasible

    def _heed(self, outcome: Outcome) -> Outcome:
        self._simulations += outcome.simulations
        self._interrupted |= outcome.interrupted
        self._warnings += outcome.warnings
        return outcome

    def _accepts(self, design: Design) -> bool:
        try:
            return judged(self._built.file, self._problem, design).verdict.holds
        except SimulationError:
            return False

    def _validate(self, outcome: Outcome) -> None:
        """A design that fails goes back to the method, with the limits that it missed drawn in."""
        stricter, answer = self._problem, outcome
        for retry in range(_RETRIES + 1):
            failed = answer.design and self._offer(answer.design)
            if not failed:
                break
            self._try_in_turn(answer.runners_up)
            is_near = self._best is not None and self._best.cost <= (1 + _NEAR) * failed.cost
            if is_near or retry == _RETRIES or self._interrupted:
                break
            stricter = tightened(stricter, failed.verdict)
            limit = self._run.time_limit and max(_RETRY_SHARE * self._run.time_limit, _LEAST_RETRY)
            again = replace(self._run, time_limit=limit, began=time.monotonic(), starts=(failed.design,))
            answer = self._heed(self._optional(self._method.solve, stricter, again) or Outcome(design=None))
        if self._best and answer is not outcome and self._best.design is answer.design:
            self._outcome = replace(outcome, details=answer.details)

    def _try_in_turn(self, designs: Sequence[Design]) -> None:
        ranked = sorted(designs, key=lambda design: pricing.cost(self._problem, design))
        # The dearest has the most margin, so it is tried however many there are.
        for design in [*ranked[: _MOST_RUNNERS_UP - 1], *ranked[_MOST_RUNNERS_UP - 1 :][-1:]]:
            if self._best is None or pricing.cost(self._problem, design) < self._best.cost:
                self._offer(design)

    def _offer(self, design: Design) -> Judged | None:
        """Keeps the design if it holds and is the cheapest yet. Returns its verdict if it fails."""
        self._run.report(Progress(stage="Validating", cost=self._best and self._best.cost))
        found = self._needed(judged, self._built.file, self._problem, design)
        if not found.verdict.holds:
            self._rejected = found
            return found
        if self._best is None or found.cost < self._best.cost:
            self._best = found
        return None

    def _bound(self) -> tuple[Outcome, str | None]:
        """What is proved about the problem as it was asked, and why there is no bound if there is none."""
        from epaopt.methods import bound

        known, seconds, best = self._outcome, self._study.bound, self._best
        floor = -inf if known.lower_bound is None else known.lower_bound
        if best and best.cost == 0:
            return Outcome(design=None, lower_bound=0.0), None
        if (best and best.cost - floor <= OPTIMAL_GAP * best.cost) or (known.infeasible and not best):
            return known, None
        if self._interrupted:
            return known, "the run was interrupted"
        if seconds == 0:
            return known, "it was turned off (--bound 0)"
        if reason := bound.unfit(self._problem):
            return known, reason
        if best and seconds is None and self._study.method != "auto":
            return known, "none was asked for (--bound SECONDS)"
        run = replace(self._run, time_limit=None, began=time.monotonic(), extra_constraints=None)
        proved = self._optional(bound.prove, self._problem, best and best.design, run, seconds)
        if proved is None:
            return known, "the run was interrupted"
        self._heed(proved)
        if proved.design is not None and self._run.extra_constraints is None:  # it knows nothing of those
            self._offer(proved.design)
        floor = max(floor, -inf if proved.lower_bound is None else proved.lower_bound)
        reason = "none was proved; give it time with --bound SECONDS"
        return replace(proved, lower_bound=floor if isfinite(floor) else None), reason

    def _with_design(self, best: Judged, bound: Outcome, reason: str | None) -> Findings:
        lower = bound.lower_bound
        if bound.infeasible or (lower is not None and lower > best.cost * (1 + OPTIMAL_GAP)):
            lower, reason = None, "the validated design contradicts the one that was worked out"
        history = [step for step in self._history if step[1] >= best.cost * (1 - 1e-9)]
        if not history or history[-1][1] > best.cost * (1 + 1e-9):
            history.append((self._run.elapsed, best.cost))
        self._warnings += [*best.patched.warnings, *advice.about_smallest_sizes(self._problem, best.design)]
        return replace(
            self._findings(),
            design=best.design,
            patched=best.patched,
            verdict=best.verdict,
            breakdown=best.breakdown,
            lower_bound=None if lower is None else min(lower, best.cost),
            no_bound_reason=reason if lower is None else None,
            history=tuple(history),
        )

    def _without_design(self, bound: Outcome) -> Findings:
        self._run.report(Progress(stage="Finding out why nothing holds"))
        nearest = self._rejected.design if self._rejected else self._outcome.nearest
        diagnosis = None if self._interrupted else self._optional(diagnose, self._problem, nearest)
        proof = diagnosis and diagnosis.proof
        if bound.infeasible and self._run.extra_constraints is None:
            proof = proof or "every choice of sizes has been ruled out"
        # A design may fail only in the verdict's stricter tests, which the diagnosis does not repeat.
        unexplained = self._rejected if diagnosis is None or not diagnosis.findings else None
        return replace(
            self._findings(),
            diagnosis=None if unexplained else diagnosis,
            verdict=unexplained and unexplained.verdict,
            proof=proof,
            lower_bound=None if proof else bound.lower_bound,
        )

    def _findings(self) -> Findings:
        built, problem = self._built, self._problem
        said = [*advice.about_prices(problem), *advice.about_eased_limits(built.problem, problem)]
        return Findings(
            command="optimize",
            built=built,
            problem=problem,
            before=self._before,
            simulations=self._simulations,
            details=self._outcome.details,
            warnings=tuple(dict.fromkeys([*built.warnings, *said, *self._warnings])),
            interrupted=self._interrupted,
        )

    def _optional(self, step: Callable[..., _Value], *arguments: object) -> _Value | None:
        """A step that Ctrl-C may cut short."""
        try:
            return step(*arguments)
        except KeyboardInterrupt:
            self._interrupted = True
            return None

    def _needed(self, step: Callable[..., _Value], *arguments: object) -> _Value:
        """A step that only a second Ctrl-C stops."""
        done = None if self._interrupted else self._optional(step, *arguments)
        return step(*arguments) if done is None else done


def _refuse_unfit(name: str, problem: Problem) -> None:
    if reason := methods.method_named(name).unfit(problem):
        fitting = [other for other in methods.NAMES if not methods.method_named(other).unfit(problem)]
        raise InputError(f"The method {name} does not apply: {reason}. Use {listed(fitting, 'or')}.")


def _no_minimum(built: Built) -> str:
    if built.study.min_pressure is None:
        example = "40psi" if built.problem.network.units.is_us else "30m"
        return f"No minimum pressure is given. Give one, as in --min-pressure {example}."
    return (
        "No junction draws water, so the minimum pressure binds none. Add demands, or use --pressure-at all."
    )
