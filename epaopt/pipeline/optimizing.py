"""One optimisation: the method proposes, the verdict decides, and the bound says how good it is."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from math import inf, isfinite

from epaopt import optimization
from epaopt.config.build import Built
from epaopt.config.study import Study
from epaopt.pipeline import advice, size_limits
from epaopt.pipeline.cost_driver import cost_driver
from epaopt.pipeline.fallback import Fallback
from epaopt.pipeline.findings import Findings
from epaopt.pipeline.retry import refusal, retry_with
from epaopt.pipeline.second_look import second_look
from epaopt.pipeline.selecting import Selection
from epaopt.pipeline.validating import (
    Judged,
    as_wanted,
    holds,
    lacks_minimum,
    prepared,
    state_before,
    usual_minimum,
)
from epaopt.problem.design import Design
from epaopt.problem.objective import least_running_cost
from epaopt.problem.problem import Problem
from epaopt.problem.run import OPTIMAL_GAP, Outcome, Progress, Run
from epaopt.solvers.backends import require
from epaopt.support.errors import InputError, SimulationError, SolverError
from epaopt.support.wording import listed
from epaopt.support.workers import await_standby
from epaopt.validation.diagnosis import Diagnosis, diagnose
from epaopt.validation.wntr_process import wntr_process

_METHODS_WITH_HOOK = ("lp", "lpg", "ilp")
_TRIAL_SHARE = 0.65  # of the time limit, within which the stated limits must be met or else are eased


@contextmanager
def workers_starting(study: Study) -> Iterator[None]:
    """Enter it before reading the files: the search's workers start meanwhile, off the time limit.

    So does WNTR, unless a time limit promises a search that it can start beside.
    """
    size_limits.refuse_too_large_a_file(study)
    workers = optimization.workers_standing_by(study.method, study.workers)
    with workers, wntr_process(warm_up=study.time_limit is None):
        yield


def optimize(
    built: Built,
    *,
    problem: Problem | None = None,
    starts: Sequence[Design] = (),
    workers: int | None = None,
    report: Callable[[Progress], None] = lambda progress: None,
    extra_constraints: Callable[..., None] | None = None,
) -> Findings:
    """`workers` overrides the study's; 0 starts none.

    `problem` saves a second call of `prepared`. It marks one run of many, which is spared the advice that
    takes more simulations: `retry_with`, and the node that drives the cost.
    """
    began, study, is_alone = time.monotonic(), built.study, problem is None
    if extra_constraints and study.method not in _METHODS_WITH_HOOK:
        raise InputError(
            f"extra_constraints needs the method {listed(_METHODS_WITH_HOOK, 'or')}. Choose one."
        )
    size_limits.refuse_too_large(built.problem.network)
    report(Progress(stage="Preparing"))
    problem = problem or _prepared(built)
    require(study.solver)
    _refuse_unfit(built, problem, is_alone)
    run = Run(
        solver=study.solver,
        seed=study.seed,
        workers=(study.workers or size_limits.usual_workers(problem.network)) if workers is None else workers,
        time_limit=study.time_limit,
        starts=tuple(starts),
        report=report,
        extra_constraints=extra_constraints,
        settings=built.settings,
    )
    findings = _attempts(built, problem, run)
    findings = replace(findings, warnings=tuple(dict.fromkeys([*findings.warnings, *second_look(findings)])))
    if is_alone and not findings.interrupted and extra_constraints is None:
        try:
            findings = _advised(findings, run)
        except KeyboardInterrupt:
            findings = replace(findings, interrupted=True)
    return replace(findings, seconds=time.monotonic() - began)


def _prepared(built: Built) -> Problem:
    mended: dict[str, str] = {"min_pressure": usual_minimum(built)} if lacks_minimum(built) else {}
    try:
        require(built.study.solver)
    except InputError as error:
        raise refusal(str(error), built, mended | {"solver": "highs"}) from None
    try:
        return prepared(built)
    except InputError as error:
        raise refusal(str(error), built, mended) if mended else error from None


def _attempts(built: Built, problem: Problem, run: Run) -> Findings:
    """Where limits may be eased and no design is known, they are first tried as they stand."""
    study, fallback = built.study, Fallback(problem, built.file.network)
    if study.method != "auto":  # it is judged by what it finds itself
        return _Optimization(built, problem, run).carry_out()
    if not study.eases_limits:
        return _Optimization(built, problem, run, fallback.passing()).carry_out()
    known = next(fallback.passing(), None)
    if known is None and (eased := fallback.eased(study.best_effort)):
        trial = replace(run, time_to_a_design=_TRIAL_SHARE * run.time_limit if run.time_limit else inf)
        run = replace(run, time_limit=run.time_limit and (1 - _TRIAL_SHARE) * run.time_limit)
        # A loss of supply that happens today is beyond any search.
        is_hopeless = any(case.limits.may_be_cut_off for case in eased.problem.loadings)
        first = None if is_hopeless else _Optimization(built, problem, trial).carry_out(explain=False)
    else:
        starts = (*run.starts, known) if known else run.starts
        first = _Optimization(built, problem, replace(run, starts=starts), fallback.passing()).carry_out()
        eased = None if first.holds or first.interrupted else fallback.eased(study.best_effort)
    if first is not None and (first.holds or first.interrupted or eased is None):
        return first
    assert eased is not None
    run = replace(run, starts=(*run.starts, eased.design))
    found = _Optimization(built, eased.problem, run, [eased.design]).carry_out()
    return replace(found, warnings=(*found.warnings, *eased.warnings))


def _advised(findings: Findings, run: Run) -> Findings:
    if findings.holds:
        drivers = cost_driver(findings, run) if findings.study.method == "auto" else []
        return replace(findings, warnings=(*findings.warnings, *drivers))
    run.report(Progress(stage="Looking for a way to a design"))
    missed = {violation.limit for violation in findings.violations}
    return replace(findings, retry_with=retry_with(findings.built, missed), sought_retry=True)


class _Optimization:
    """`known` designs are validated in turn if the method gives none."""

    def __init__(self, built: Built, problem: Problem, run: Run, known: Iterable[Design] = ()) -> None:
        self._built, self._problem, self._study, self._known = built, problem, built.study, known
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

    def carry_out(self, explain: bool = True) -> Findings:
        """Without `explain`, no time goes to why there is no design."""
        with wntr_process(warm_up=not self._outcome.infeasible):
            return self._carry_out(explain)

    def _carry_out(self, explain: bool) -> Findings:
        if not self._outcome.infeasible:
            self._outcome = self._method.solve(self._problem, self._run)
        try:
            size_limits.free_memory_of_search(self._problem.network)
            self._follow_up(explain)
        except KeyboardInterrupt:
            if self._interrupted:  # the second one gives up
                raise
            self._outcome = replace(self._outcome, interrupted=True)
            if self._selection.best is None:
                self._follow_up(explain)
        best = self._selection.best
        return self._with_design(best) if best else self._without_design()

    @property
    def _outcomes(self) -> list[Outcome]:
        return [self._outcome, *self._selection.retries, self._proof]

    @property
    def _interrupted(self) -> bool:
        return any(outcome.interrupted for outcome in self._outcomes)

    @property
    def _is_ruled_out(self) -> bool:
        return self._outcome.infeasible and not self._accepts_cut_off

    @property
    def _accepts_cut_off(self) -> bool:
        """Proofs take every demand to need a supply, so then they count for nothing."""
        return any(case.limits.may_be_cut_off for case in self._problem.loadings)

    @property
    def _lower_bound(self) -> float | None:
        bounds = (self._outcome.lower_bound, self._proof.lower_bound)
        if self._accepts_cut_off:
            return None
        return max((bound for bound in bounds if bound is not None and isfinite(bound)), default=None)

    def _fails_for_certain(self) -> bool:
        """Saves the search where a node that is short today lies above every source, or is cut off."""
        if self._accepts_cut_off:
            return False
        misses = self._before.verdict.violations if self._before.verdict else ()
        is_short = any(miss.limit in ("min_pressure", "disconnected") for miss in misses)
        return is_short and diagnose(replace(self._problem, loadings=self._problem.loadings[:1])).infeasible

    def _follow_up(self, explain: bool) -> None:
        self._selection.settle(self._outcome, self._method)
        if self._selection.best is None and not self._interrupted and not self._is_ruled_out:
            self._selection.fall_back(self._known)
        if self._selection.best is None and not explain:
            return
        if not self._interrupted and not self._is_settled():
            self._no_bound_reason = self._bound()
        if not self._interrupted and self._selection.best is None:
            self._run.report(Progress(stage="Finding out why no design meets the limits"))
            rejected = self._selection.rejected
            self._diagnosis = diagnose(self._problem, rejected.design if rejected else self._outcome.nearest)

    def _is_settled(self) -> bool:
        best, lower = self._selection.best, self._lower_bound
        if best is None:
            return self._outcome.infeasible
        if best.verdict.unmet:
            return lower is not None
        least = least_running_cost(self._problem) if lower is None else lower
        return best.cost - least <= OPTIMAL_GAP * abs(best.cost)

    def _bound(self) -> str:
        """Seeks a proof about the problem as it was asked. Returns why there may be none."""
        seconds, best = self._study.bound, self._selection.best
        if seconds == 0:
            return "it was turned off (--bound 0)"
        from epaopt.optimization import bound

        if self._accepts_cut_off:
            return "some demand is cut off"
        if reason := bound.unfit(self._problem):
            return reason
        if best and seconds is None and self._study.method != "auto":
            return "none was asked for (--bound SECONDS)"
        run = replace(self._run, time_limit=None, began=time.monotonic(), extra_constraints=None)
        try:
            self._proof = bound.prove(self._problem, best.design if best else None, run, seconds)
        except SimulationError as error:  # it says what in the network the proof does not cover
            return str(error)
        except (SolverError, MemoryError) as error:  # it must not cost the design
            return f"working it out failed: {str(error) or 'out of memory'}"
        if self._proof.design is not None and self._run.extra_constraints is None:  # it knows none of those
            self._selection.offer(self._proof.design)
        if self._interrupted:
            return "the run was interrupted"
        if seconds is None:
            return "none was proved in the default time; give it longer, as with --bound 60"
        return "the proof covers none of the cases"

    def _with_design(self, best: Judged) -> Findings:
        is_free = best.cost == least_running_cost(self._problem) and not best.verdict.unmet
        lower, reason, size = 0.0 if is_free else self._lower_bound, self._no_bound_reason, abs(best.cost)
        if self._proof.infeasible or (lower is not None and lower > best.cost + OPTIMAL_GAP * size):
            lower, reason = None, "the validated design contradicts the one that was worked out"
        history = [step for step in self._outcome.history if step[1] >= best.cost - 1e-9 * size]
        if not history or history[-1][1] > best.cost + 1e-9 * size:
            history.append((self._run.elapsed, best.cost))
        retried = [retry for retry in self._selection.retries if retry.design is best.design]
        return replace(
            self._findings(
                *best.patched.warnings,
                *advice.about_choices(self._problem, best.design),
                *advice.about_smallest_sizes(self._problem, best.design),
                *advice.about_narrow_fire_mains(self._problem, best.design),
                *advice.about_parallel_pipes_in_outages(self._problem, best.design),
                *advice.about_cost_before(self._before),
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
        built, problem = self._built, as_wanted(self._problem)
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


def _refuse_unfit(built: Built, problem: Problem, is_alone: bool) -> None:
    name = built.study.method
    if problem.split and (problem.construction or problem.budget):
        raise InputError(
            "Split pipes do not go with buildable, min_stretch, max_sizes or a budget. Give --no-split, or "
            "leave those out (--no-buildable)."
        )
    if reason := optimization.method_named(name).unfit(problem):
        fitting = [
            other for other in optimization.NAMES if not optimization.method_named(other).unfit(problem)
        ]
        message = f"The method {name} does not apply: {reason}. Use {listed(fitting, 'or')}."
        raise refusal(message, built, {}) if is_alone else InputError(message)
