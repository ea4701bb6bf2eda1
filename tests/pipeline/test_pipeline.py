"""The pipeline against a search that is wrong: it gets limits lower than those of the verdict."""

from dataclasses import replace

import pandas as pd
import pytest

from epaopt import pipeline
from epaopt.config.build import build
from epaopt.config.study import Study
from epaopt.epanet import inp
from epaopt.optimization import auto
from epaopt.pipeline.fallback import Fallback
from epaopt.problem.design import Design
from epaopt.problem.run import Outcome
from tests.builders import SIZES, enumerated_optimum, random_network

TREE = random_network(3, junctions=4, loops=0)
EXACT = auto.solve


def built(**keys):
    catalog = pd.DataFrame({"diameter_mm": list(SIZES), "cost_per_m": list(SIZES.values())})
    file = inp.parse(TREE.encode(), "tree.inp", check_engine=False)
    return build(Study.of({"network": file, "catalog": catalog, "min_pressure": 20, "bound": 0, **keys}))


def too_hopeful(problem, run, by):
    (case,) = problem.loadings
    limits = replace(case.limits, min_pressure=case.limits.min_pressure - by)
    return EXACT(replace(problem, loadings=(replace(case, limits=limits),)), run)


def test_a_rejected_design_goes_back_with_tighter_limits(monkeypatch):
    runs = []

    def solve(problem, run):
        runs.append(run)
        return too_hopeful(problem, run, by=0.5)

    monkeypatch.setattr(auto, "solve", solve)
    found = pipeline.optimize(built(split=True), workers=0)
    assert (found.holds, len(runs), len(runs[1].starts)) == (True, 2, 1)
    assert found.verdict.margin >= 0
    # The retry proved its own optimum, which says nothing of the problem that was asked.
    assert found.status == "feasible"


def test_a_runner_up_stands_in_for_a_design_that_keeps_failing(monkeypatch):
    def solve(problem, run):
        return Outcome(
            design=Design(0 * problem.options.count), runners_up=(Design(problem.options.count - 1),)
        )

    monkeypatch.setattr(auto, "solve", solve)
    found = pipeline.optimize(built(), workers=0)
    assert (found.holds, found.design.option.tolist()) == (True, [3] * 4)


def test_a_design_that_fails_never_reaches_the_user(monkeypatch):
    monkeypatch.setattr(auto, "solve", lambda problem, run: Outcome(design=Design(0 * problem.options.count)))
    found = pipeline.optimize(built(), workers=0)
    assert (found.holds, found.design.option.tolist()) == (True, [3] * 4)  # today's sizes
    assert "The search found no design" in found.warnings[0]
    monkeypatch.setattr(Fallback, "passing", lambda fallback: iter(()))
    found = pipeline.optimize(built(), workers=0)
    assert (found.status, found.design, found.patched, found.cost) == ("not_found", None, None, None)
    assert found.violations[0].limit == "min_pressure"


def test_a_retry_proves_no_infeasibility(monkeypatch):
    def solve(problem, run):
        return Outcome(design=None, infeasible=True) if run.starts else too_hopeful(problem, run, by=0.5)

    monkeypatch.setattr(auto, "solve", solve)
    found = pipeline.optimize(built(split=True), workers=0)
    assert (found.status, found.proof) == ("feasible", None)


def test_the_bound_replaces_a_dearer_design(monkeypatch):
    monkeypatch.setattr(auto, "solve", lambda problem, run: Outcome(design=Design(problem.options.count - 1)))
    found = pipeline.optimize(built(bound=20), workers=0)
    assert (found.status, found.cost) == ("optimal", pytest.approx(enumerated_optimum(TREE)))


def test_validate_every_gives_the_search_the_verdict(monkeypatch):
    seen = []

    def solve(problem, run):
        seen.extend(
            run.accepts(too_hopeful(problem, replace(run, accepts=None), by).design) for by in (0, 0.5)
        )
        return EXACT(problem, run)

    monkeypatch.setattr(auto, "solve", solve)
    assert pipeline.optimize(built(split=True, validate="every"), workers=0).holds
    assert seen == [True, False]


def test_ctrl_c_after_the_search_keeps_the_design():
    stages = []

    def report(progress):
        stages.append(progress.stage)
        if progress.stage == "Validating" and stages.count("Validating") == 1:
            raise KeyboardInterrupt

    found = pipeline.optimize(built(), workers=0, report=report)
    assert (found.holds, found.interrupted) == (True, True)
