"""One optimisation: the method proposes, the verdict decides, and the bound says how good it is."""

import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from math import isfinite

from epaopt import optimization
from epaopt.config.build import Built
from epaopt.config.study import Study
from epaopt.pipeline import advice
from epaopt.pipeline.findings import Findings
from epaopt.pipeline.selecting import Selection
from epaopt.pipeline.validating import Judged, holds, state_before
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP, Outcome, Progress, Run
from epaopt.solvers.backends import require
from epaopt.support.errors import InputError, SimulationError, SolverError
from epaopt.support.wording import listed
from epaopt.support.workers import await_standby, standing_by, usable_cores
from epaopt.validation.diagnosis import Diagnosis, diagnose
from epaopt.validation.guards import guarded

_METHODS_WITH_HOOK = ("lp", "lpg", "ilp")


def workers_starting(study: Study) -> AbstractContextManager[None]:
    """Enter it before reading the files: the search's workers start meanwhile, off the time limit."""
    count = (study.workers or usable_cores()) if study.method == "auto" else 0
    return standing_by(count, "epaopt.optimization.auto")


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
        self._method = optimization.method_named(self._study.method)
        self._before = state_before(built, problem)
        self._outcome = Outcome(design=None, infeasible=self._fails_for_certain())
        accepts = partial(holds, built.file, problem) if self._study.validation == "every" else None
        await_standby()
        self._run = replace(run, began=time.monotonic(), accepts=accepts)
        self._selection = Selection(built.file, problem, self._run)
        self._proof = Outcome(design=None)
        self._no_bound_reason = "the run was interrupted"
        self._diagnosis: Diagnosis | None = None

    def carry_out(self) -> Findings:
        if not self._outcome.infeasible:
            self._outcome = self._method.solve(self._problem, self._run)
        try:
            self._follow_up()
        except KeyboardInterrupt:
            if self._interrupted:  # the second one gives up
                raise
            self._outcome = replace(self._outcome, interrupted=True)
            if self._selection.best is None:
                self._follow_up()
        best = self._selection.best
        return self._with_design(best) if best else self._without_design()

    @property
    def _outcomes(self) -> list[Outcome]:
        return [self._outcome, *self._selection.retries, self._proof]

    @property
    def _interrupted(self) -> bool:
        return any(outcome.interrupted for outcome in self._outcomes)

    @property
    def _lower_bound(self) -> float | None:
        bounds = (self._outcome.lower_bound, self._proof.lower_bound)
        return max((bound for bound in bounds if bound is not None and isfinite(bound)), default=None)

    def _fails_for_certain(self) -> bool:
        """Saves the search where a node that is short today lies above every source, or is cut off."""
        misses = self._before.verdict.violations if self._before.verdict else ()
        is_short = any(miss.limit in ("min_pressure", "disconnected") for miss in misses)
        return is_short and diagnose(replace(self._problem, loadings=self._problem.loadings[:1])).infeasible

    def _follow_up(self) -> None:
        self._selection.settle(self._outcome, self._method)
        if not self._interrupted and not self._is_settled():
            self._no_bound_reason = self._bound()
        if not self._interrupted and self._selection.best is None:
            self._run.report(Progress(stage="Finding out why nothing holds"))
            rejected = self._selection.rejected
            self._diagnosis = diagnose(self._problem, rejected.design if rejected else self._outcome.nearest)

    def _is_settled(self) -> bool:
        best, lower = self._selection.best, self._lower_bound
        if best is None:
            return self._outcome.infeasible
        return best.cost - (lower or 0.0) <= OPTIMAL_GAP * best.cost

    def _bound(self) -> str:
        """Seeks a proof about the problem as it was asked. Returns why there may be none."""
        from epaopt.optimization import bound

        seconds, best = self._study.bound, self._selection.best
        if seconds == 0:
            return "it was turned off (--bound 0)"
        if reason := bound.unfit(self._problem):
            return reason
        if best and seconds is None and self._study.method != "auto":
            return "none was asked for (--bound SECONDS)"
        run = replace(self._run, time_limit=None, began=time.monotonic(), extra_constraints=None)
        try:
            self._proof = bound.prove(self._problem, best.design if best else None, run, seconds)
        except (SolverError, SimulationError, MemoryError) as error:  # it must not cost the design
            return f"working it out failed: {str(error) or 'out of memory'}"
        if self._proof.design is not None and self._run.extra_constraints is None:  # it knows none of those
            self._selection.offer(self._proof.design)
        return "none was proved; give it time with --bound SECONDS"

    def _with_design(self, best: Judged) -> Findings:
        lower, reason = self._lower_bound if best.cost else 0.0, self._no_bound_reason
        if self._proof.infeasible or (lower is not None and lower > best.cost * (1 + OPTIMAL_GAP)):
            lower, reason = None, "the validated design contradicts the one that was worked out"
        history = [step for step in self._outcome.history if step[1] >= best.cost * (1 - 1e-9)]
        if not history or history[-1][1] > best.cost * (1 + 1e-9):
            history.append((self._run.elapsed, best.cost))
        retried = [retry for retry in self._selection.retries if retry.design is best.design]
        return replace(
            self._findings(
                *best.patched.warnings,
                *advice.about_choices(self._problem, best.design),
                *advice.about_smallest_sizes(self._problem, best.design),
                *advice.about_twins_in_outages(self._problem, best.design),
            ),
            design=best.design,
            patched=best.patched,
            verdict=best.verdict,
            breakdown=best.breakdown,
            lower_bound=None if lower is None else min(lower, best.cost),
            no_bound_reason=reason if lower is None else None,
            history=tuple(history),
            details=(retried[0] if retried else self._outcome).details,
        )

    def _without_design(self) -> Findings:
        diagnosis = self._diagnosis
        proof = diagnosis.proof if diagnosis else None
        if self._outcome.infeasible or self._proof.infeasible:
            proof = proof or "every choice of sizes has been ruled out"
        # A design may fail only in the verdict's stricter tests, which the diagnosis does not repeat.
        unexplained = None if diagnosis and diagnosis.findings else self._selection.rejected
        return replace(
            self._findings(),
            diagnosis=None if unexplained else diagnosis,
            verdict=unexplained.verdict if unexplained else None,
            proof=proof,
            lower_bound=None if proof else self._lower_bound,
            details=self._outcome.details,
        )

    def _findings(self, *more_warnings: str) -> Findings:
        built, problem = self._built, self._problem
        warnings = [
            *built.warnings,
            *advice.about_prices(problem),
            *advice.about_cut_off_demand(
                problem, self._selection.best.design if self._selection.best else None
            ),
            *advice.about_eased_limits(built.problem, problem),
        ]
        warnings += [warning for outcome in self._outcomes for warning in outcome.warnings]
        return Findings(
            command="optimize",
            built=built,
            problem=problem,
            before=self._before,
            simulations=sum(outcome.simulations for outcome in self._outcomes),
            warnings=tuple(dict.fromkeys([*warnings, *self._selection.warnings, *more_warnings])),
            interrupted=self._interrupted,
        )


def _refuse_unfit(name: str, problem: Problem) -> None:
    if reason := optimization.method_named(name).unfit(problem):
        fitting = [
            other for other in optimization.NAMES if not optimization.method_named(other).unfit(problem)
        ]
        raise InputError(f"The method {name} does not apply: {reason}. Use {listed(fitting, 'or')}.")


def _no_minimum(built: Built) -> str:
    if built.study.min_pressure is None:
        example = "40psi" if built.problem.network.units.is_us else "30m"
        return f"No minimum pressure is given. Give one, as in --min-pressure {example}."
    return (
        "No junction draws water, so the minimum pressure binds none. Add demands, or use --pressure-at all."
    )
