"""The verdict on a design, from the bytes that the user will get."""

from dataclasses import replace

from epaopt.epanet import inp
from epaopt.problem.design import Design
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Verdict, Violation
from epaopt.simulation.simulator import ACCURACY, Simulator, verdict_version
from epaopt.validation.audit import Audit, Auditor
from epaopt.validation.checks import severity
from epaopt.validation.pressure_driven import Opinion, second_opinion
from epaopt.validation.warnings import EpanetWarnings
from epaopt.validation.written import Written

_GOVERNING = 2  # fires, and as many outages, that WNTR runs too
_FELL_BACK = (
    "EPANET does not converge on this network at an accuracy of 0.00001, so it was judged at the ACCURACY "
    "in the file. Pressures may be out by a few centimetres."
)


def judge(problem: Problem, design: Design, patched: inp.Patched, pressure_driven: bool = True) -> Verdict:
    """EPANET at accuracy 1e-5 and at the file's own, then WNTR's pressure-driven run.

    Sizes come from the bytes. `design` only tells the pressure class of what is laid.
    """
    written = Written(problem, design, patched)
    audit = Auditor(written.problem).audit(written.design, apply=False)
    seen_by_user, warnings = _at_file_accuracy(written)
    violations = _joined(audit.violations, seen_by_user)
    opinion = _second_opinion(written, audit) if pressure_driven else None
    if opinion:
        known = {
            found.loading
            for found in violations
            if found.limit in ("min_pressure", "disconnected", "tank_empty")
        }
        violations += [found for found in opinion.violations if found.loading not in known]
    position = min(range(len(audit.readings.cases)), key=lambda case: audit.readings.cases[case].margin)
    critical = audit.readings.cases[position]
    return Verdict(
        violations=tuple(sorted(violations, key=severity)),
        epanet=verdict_version(written.network),
        simulator=opinion.simulator if opinion else None,
        delivered_fraction=opinion.delivered_fraction if opinion else None,
        critical_node=critical.node,
        margin=None if critical.node is None else critical.margin,
        loading=problem.loadings[position].name,
        time=critical.time,
        readings=written.folded(audit.readings),
        warnings=(*[_FELL_BACK] * audit.fell_back, *warnings),
    )


def _at_file_accuracy(written: Written) -> tuple[list[Violation], list[str]]:
    auditor, violations, warnings = (
        Auditor(written.problem, accuracy=None),
        list[Violation](),
        EpanetWarnings(),
    )
    for check in auditor.checks(written.design, apply=False):
        violations += check.violations(auditor.tolerance, tanks=False)
        warnings.add(check)
    return violations, warnings.sentences()


def _joined(first: tuple[Violation, ...], second: list[Violation]) -> list[Violation]:
    seen = {(found.limit, found.element, found.loading) for found in first}
    return [*first, *(found for found in second if (found.limit, found.element, found.loading) not in seen)]


def _second_opinion(written: Written, audit: Audit) -> Opinion | None:
    """None where WNTR cannot run the network: it has leakage, say, or no solution."""
    unsolved = any(found.limit == "unbalanced" for found in audit.violations)
    if unsolved or written.network.needs_epanet23 or inp.beyond_wntr(written.network):
        return None
    problem = replace(written.problem, network=written.network)
    order = sorted(range(len(problem.loadings)), key=lambda case: audit.readings.cases[case].margin)
    nearest = [problem.loadings[case] for case in order if audit.readings.cases[case].node is not None]
    loadings = [case for case in problem.loadings if not (case.is_emergency or case.is_static)]
    loadings += [case for case in nearest if case.fire][:_GOVERNING]
    loadings += [case for case in nearest if case.outage is not None][:_GOVERNING]
    return second_opinion(Simulator(problem, "2.2", None if audit.fell_back else ACCURACY), loadings)
