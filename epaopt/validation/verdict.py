"""The verdict on a design, from the bytes that the user will get."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from epaopt.epanet import inp
from epaopt.problem.design import Design
from epaopt.problem.loadings import Loading
from epaopt.problem.problem import Problem
from epaopt.problem.verdict import Verdict, Violation
from epaopt.simulation.simulator import Simulator, verdict_version
from epaopt.support.background import in_background
from epaopt.validation.audit import Audit, Auditor
from epaopt.validation.base_runs import BaseRuns, base_runs
from epaopt.validation.checks import severity
from epaopt.validation.dry_outages import DryOutages
from epaopt.validation.pressure_driven import Opinion, SecondOpinion
from epaopt.validation.warnings import EpanetWarnings
from epaopt.validation.wntr_process import wntr_process
from epaopt.validation.written import Written

_Seen = tuple[list[Violation], list[str]]  # and EPANET's warnings
_GOVERNING = 2  # fires, and as many outages, that WNTR runs too
_FELL_BACK = (
    "EPANET does not converge on this network at an accuracy of 0.00001, so it was judged at the ACCURACY "
    "in the file. Pressures may be out by a few centimetres."
)


def judge(
    problem: Problem,
    design: Design,
    patched: inp.Patched,
    pressure_driven: bool = True,
    original: inp.InpFile | None = None,
) -> Verdict:
    """EPANET at accuracy 1e-5 and at the file's own, and WNTR's pressure-driven run, side by side.

    Sizes come from the bytes. `design` only tells the pressure class of what is laid. If the bytes are
    those of `original`, what is known of that is not worked out again.
    """
    written = Written(problem, design, patched, original)
    with wntr_process(), ExitStack() as stack:
        begun = _begin_second_opinion(written) if pressure_driven else None
        known = base_runs(written.file, written.problem) if written.file is original else None
        as_the_user_sees_it: Callable[[], _Seen] = partial(_at_file_accuracy, written, known)
        if written.network.duration:  # single steps are mostly Python's work, which threads do not share
            as_the_user_sees_it = stack.enter_context(in_background(as_the_user_sees_it))
        audit = Auditor(written.problem).audit(written.design, False, known.accurate if known else None)
        seen_by_user, warnings = as_the_user_sees_it()
        opinion = _second_opinion(begun, audit) if begun else None
    violations = _joined(audit.violations, seen_by_user)
    if opinion:
        explained = {
            found.loading
            for found in violations
            if found.limit in ("min_pressure", "disconnected", "tank_empty")
        }
        violations += [found for found in opinion.violations if found.loading not in explained]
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


def begin_judging(file: inp.InpFile, problem: Problem, design: Design) -> None:
    """Starts WNTR's run, within a `wntr_process`. `judge` takes it over if it asks for the same."""
    _begin_second_opinion(Written(problem, design, inp.patch(file, problem.options, design), file))


def _at_file_accuracy(written: Written, known: BaseRuns | None) -> _Seen:
    auditor, violations, warnings = (
        Auditor(written.problem, accuracy=None),
        list[Violation](),
        EpanetWarnings(),
    )
    dry = DryOutages()
    for check in auditor.checks(written.design, False, known.at_file_accuracy if known else None):
        violations += check.violations(auditor.tolerance, tanks=False)
        warnings.add(check)
        dry.add(check)
    return violations, [*dry.sentences(), *warnings.sentences()]


def _joined(first: tuple[Violation, ...], second: list[Violation]) -> list[Violation]:
    seen = {(found.limit, found.element, found.loading) for found in first}
    return [*first, *(found for found in second if (found.limit, found.element, found.loading) not in seen)]


def _begin_second_opinion(written: Written) -> SecondOpinion | None:
    """None where WNTR cannot run the network: it has leakage, say."""
    if written.network.needs_epanet23 or written.file.parsed[1].beyond_wntr:
        return None
    problem = replace(written.problem, network=written.network)
    begun = SecondOpinion(Simulator(problem, "2.2"))
    # Which fires and outages govern is not yet known, but their number decides on the simulator.
    begun.begin(_for_wntr(problem, problem.loadings))
    return begun


def _second_opinion(begun: SecondOpinion, audit: Audit) -> Opinion | None:
    """None where the network has no solution."""
    if any(found.limit == "unbalanced" for found in audit.violations):
        return None
    problem, cases = begun.simulator.problem, audit.readings.cases
    order = sorted(range(len(problem.loadings)), key=lambda case: cases[case].margin)
    loadings = _for_wntr(problem, [problem.loadings[case] for case in order if cases[case].node is not None])
    return (SecondOpinion(Simulator(problem, "2.2", None)) if audit.fell_back else begun).of(loadings)


def _for_wntr(problem: Problem, nearest: Sequence[Loading]) -> list[Loading]:
    """The ordinary loadings, and the first few fires and outages of `nearest`."""
    loadings = [case for case in problem.loadings if not (case.is_emergency or case.is_static)]
    loadings += [case for case in nearest if case.fire][:_GOVERNING]
    return loadings + [case for case in nearest if case.outage is not None][:_GOVERNING]
