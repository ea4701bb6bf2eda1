"""A study as plain text, in the units of the user's file."""

from textwrap import wrap

from epaopt.config.quantities import PRESSURE
from epaopt.report import printable
from epaopt.report.formatting import Formats, columns, counted, money, percent
from epaopt.report.study_table import reason
from epaopt.studies.outcome import CaseResult, StudyResult

_WIDTH = 100


def summary(study: StudyResult) -> str:
    noun = {"sweep": "case", "compare": "method"}.get(study.kind, "design")
    holding = sum(case.holds for case in study.cases)
    head = f"{study.network.name}: {holding:,} of {counted(len(study.cases), noun)} "
    head += "found and validated." if noun == "design" else "gave a design that holds."
    cells = [_cells(study, case, noun) for case in study.cases]
    shown = [name for name in cells[0] if any(row[name] for row in cells)]
    notes = [
        f"{case.name}: {why}" for case in study.cases if case.state != "not_run" and (why := reason(case))
    ]
    if resumed := sum(case.resumed for case in study.cases):
        notes.append(f"{counted(resumed, 'case')} came from an earlier run with the same inputs.")
    blocks = [
        [head],
        columns([shown, *([row[name] for name in shown] for row in cells)], left=2),
        _wrapped(notes),
        [f"Written to {study.study.output}"] if study.study.output else [],
        _wrapped([f"Warning: {warning}" for warning in study.warnings]),
    ]
    return printable("\n\n".join("\n".join(block) for block in blocks if block))


def _cells(study: StudyResult, case: CaseResult, noun: str) -> dict[str, str]:
    found = case.findings
    verdict = found.verdict if found and found.holds else None
    margin = verdict.margin if verdict else None
    return {
        noun.capitalize(): case.name,
        "Status": case.status.replace("_", " "),
        "Cost": "" if found is None or found.cost is None else money(found.cost),
        "Gap": "" if found is None or found.gap is None else percent(found.gap),
        "Margin": "" if margin is None else Formats(study.network).text(round(margin, 3), PRESSURE),
        "At node": (verdict and verdict.critical_node) or "",
        "Resilience": "" if case.resilience is None else f"{case.resilience:.3f}",
        "Differs by": "" if case.difference is None else f"{case.difference:.0%}",
        "Simulations": f"{found.simulations:,}" if found else "",
        "Time": f"{found.seconds:.1f} s" if found else "",
    }


def _wrapped(texts: list[str]) -> list[str]:
    return [
        line for text in texts for line in wrap(text, _WIDTH, subsequent_indent="  ", break_on_hyphens=False)
    ]
