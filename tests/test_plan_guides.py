"""The guides to buildable designs and to budgets show what their commands print."""

import re
from pathlib import Path

import numpy as np
import pytest

import epaopt
from epaopt import pipeline
from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.optimization.search.settings import Settings
from epaopt.pipeline.validating import as_wanted, state_before
from epaopt.problem.design import Design
from epaopt.problem.options import Action
from tests.test_docs import ROOT, beside_the_examples, follow  # noqa: F401

pytestmark = pytest.mark.usefixtures("beside_the_examples")


def test_the_guide_to_buildable_designs(capsys, monkeypatch):
    """A shorter search finds the same designs."""
    monkeypatch.setitem(Settings.__init__.__kwdefaults__, "effort", 0.2)
    follow("buildable.md", capsys)
    assert Path("routes.inp").read_text().count("Closed") == 2


def test_the_plan_for_net3_is_within_its_budget_and_has_the_projects_shown(capsys):
    """The search is left out."""
    follow("budget.md", capsys)
    built = build(open_study("net3.toml", {"budget": 500_000}))
    problem, inches = (
        pipeline.prepared(built),
        {"145": 12, "161": 12, "202": 12, "203": 12, "195": 16, "197": 16},
    )
    laid = np.array([[0.0254 * inches.get(pipe, 0)] for pipe in problem.network.links.ids])
    is_new = (problem.options.action == Action.NEW) & np.isclose(problem.options.diameter, laid)
    option = np.where(laid > 0, is_new, problem.options.action == Action.KEEP).argmax(axis=1)
    found = pipeline.judged(built.file, problem, Design(option), pressure_driven=False)
    given = {"built": built, "problem": as_wanted(problem), "before": state_before(built, problem)}
    printed = epaopt.Result(pipeline.Findings(command="optimize", **given, **vars(found))).summary()
    text = (ROOT / "docs" / "guide" / "budget.md").read_text(encoding="utf-8")
    shown = re.findall(r"^(?:Net3.inp: the plan|Cost |  mends|  unmet|  \d\. ).*", text, re.MULTILINE)
    assert len(shown) == 8 and set(shown) <= set(printed.splitlines())
