"""Brute force over any problem's options, judged by EPANET."""

import itertools
from dataclasses import replace

import numpy as np

from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.problem import objective
from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design
from epaopt.validation.audit import Auditor
from tests.builders import NETWORKS, problem_from


def every_design(problem):
    options = problem.options
    leaders, member = np.unique(options.group, return_inverse=True)
    for columns in itertools.product(*(range(options.count[link]) for link in leaders)):
        yield Design(np.array(columns)[member])


def least_cost(problem):
    """None if no design holds."""
    auditor = Auditor(problem)
    designs = sorted(every_design(problem), key=lambda design: objective.cost(problem, design))
    return next((objective.cost(problem, design) for design in designs if auditor.holds(design)), None)


def least_cost_with_lift(problem, flow=0.0):
    """With one head to choose, whose pump carries `flow`: every design at its least head, by bisection."""
    auditor, (decision,), best = Auditor(problem), problem.heads, np.inf
    auditor.tolerance = 0.0

    def at(design, head):
        return replace(
            design, choices=(HeadChoice(kind=decision.kind, index=decision.index, head=head, flow=flow),)
        )

    for design in every_design(problem):
        short, enough = decision.lowest, decision.highest
        if objective.cost(problem, at(design, short)) >= best or not auditor.holds(at(design, enough)):
            continue
        enough = short if auditor.holds(at(design, short)) else enough
        while enough - short > 1e-4 and objective.cost(problem, at(design, short)) < best:
            middle = (short + enough) / 2
            short, enough = (short, middle) if auditor.holds(at(design, middle)) else (middle, enough)
        best = min(best, objective.cost(problem, at(design, enough)))
    return best


def example(name, **values):
    """A bundled study; two underscores in a key stand for a dot."""
    study = open_study(NETWORKS / f"{name}.toml")
    return build(study.with_values({key.replace("__", "."): value for key, value in values.items()}))


def with_sections(text, sections):
    return text.replace("[OPTIONS]", f"{sections}\n[OPTIONS]")


def pumped(text, source_head=10):
    """A network of tests.builders, with the pump U between R0 and its pipe."""
    lines = [f"R0 {source_head}" if line.startswith("R0 ") else line for line in text.splitlines()]
    text = "\n".join(lines).replace("P0 R0", "P0 OUT").replace("[RESERVOIRS]", "OUT 0 0\n[RESERVOIRS]")
    return with_sections(text, "[PUMPS]\nU R0 OUT HEAD C\n[CURVES]\nC 50 45")


def with_joint_in_a_dip():
    """Only the joint K sees more than the pipes' class of 30 m. The cheapest design that holds is 200 mm."""
    text = """[JUNCTIONS]\nK 0 0\nJ 20 30\n[RESERVOIRS]\nR 48\n[PIPES]\nP R K 500 300 120\nQ K J 500 300 120
[TAGS]\nNODE K epaopt_joint\n[OPTIONS]\nUNITS LPS\n"""
    problem = problem_from(text)
    rating = np.full(problem.options.cost.shape, 30.0)
    return replace(problem, options=replace(problem.options, pressure_class=rating))
