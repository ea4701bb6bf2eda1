"""A design as a plan of works: its projects, what its rules cost, and what its budget leaves unmet."""

from collections.abc import Callable
from typing import Any

from epaopt.config.quantities import LENGTH, PRESSURE
from epaopt.pipeline.findings import Findings
from epaopt.pipeline.projects import Project
from epaopt.problem.verdict import Violation
from epaopt.report.formatting import Formats, and_more, counted, money, percent, wrapped
from epaopt.report.schedule import cost_column
from epaopt.report.sheet import Column, Sheet, fixed, measured
from epaopt.support.wording import listed, named

_MOST_PROJECTS, _MOST_NAMES = 15, 6  # in the summary
_OTHER_LIMITS = {
    "max_velocity": "the velocity in",
    "min_velocity": "the velocity in",
    "max_headloss": "the head loss in",
    "telescoping": "a wide enough supply to",
    "min_stretch": "a long enough stretch at",
    "suction": "positive pressure at",
    "tank_drained": "the tank at",
    "tank_empty": "the tank at",
    "tank_reserve": "the tank at",
    "tank_cut_off": "the tank at",
}


def priced(findings: Findings, amount: float) -> str:
    """A sign stands before the figure, and a name after it."""
    currency = findings.problem.catalog.currency
    return f"{money(amount)} {currency}" if currency.rstrip(".")[-1:].isalpha() else currency + money(amount)


def plan_keys(findings: Findings, as_json: Callable[[Violation], dict[str, Any]]) -> dict[str, Any]:
    problem, ids = findings.problem, findings.problem.network.links.ids
    return {
        "currency": problem.catalog.currency or None,
        "added_margin_m": problem.margin,
        "surge_m": problem.surge,
        "cost_of_rules": findings.cost_of_rules,
        "budget": findings.study.budget,
        "unmet": list(findings.unmet),
        "mended": findings.mended,
        "unmet_violations": list(map(as_json, findings.verdict.unmet if findings.verdict else ())),
        "projects": [
            {
                "pipes": [ids[link] for link in project.links],
                "cost": project.cost,
                "needed_for": list(map(as_json, project.needed_for)),
                "eases": project.eases,
            }
            for project in findings.projects
        ],
    }


def budget_verdict(findings: Findings) -> str | None:
    """The headline's clause, where a budget leaves some limit unmet."""
    if not (findings.holds and findings.verdict and findings.verdict.unmet):
        return None
    left = _tally(findings, list(findings.unmet)) or counted(len(findings.verdict.unmet), "limit")
    if findings.command == "optimize" and findings.cost == 0:
        gain = "improvement" + " in pressure" * bool(_of_other_limits(findings))
        why = f"no {gain} was found within the budget"
        if not findings.unmet:  # only pressures are mended in part
            why = "no plan that meets every limit was found within the budget"
        elif findings.status == "optimal":
            why = f"the budget is too small for any {gain}"
        return f"{why}, so this is today's network, with {left} short"
    best = " It is proved the best." * (findings.status == "optimal")
    return f"the plan is within the budget, and leaves {left} short, none worse than today.{best}".rstrip(".")


def plan_facts(findings: Findings) -> list[tuple[str, str]]:
    return [*_rules(findings), *_budget(findings)]


def project_sheet(findings: Findings, most_names: int = 40) -> Sheet:
    """Empty where every pipe is laid new, as one job."""
    links, formats, spent, rows = findings.problem.network.links, Formats(findings.problem.network), 0.0, []
    for number, project in enumerate(findings.projects if is_a_plan(findings) else (), 1):
        pipes, spent = (
            listed([links.ids[link] for link in project.links], most=most_names),
            spent + project.cost,
        )
        length = float(links.length[list(project.links)].sum())
        rows.append((number, pipes, length, project.cost, spent, purpose(findings, project, most_names)))
    columns = (
        *(Column("Project", fixed(0)), Column("Pipes"), measured("Length", LENGTH, formats, 0)),
        *(cost_column([spent], title, findings) for title in ("Cost", "Running total")),
        Column("Needed for", is_remark=True),
    )
    return Sheet.of("Projects", columns, rows)


def is_a_plan(findings: Findings) -> bool:
    actions = {rule.action for rule in findings.built.rules.values()}
    return not (actions <= {"size", "fixed"} or actions <= {"size", "optional"})


def project_lines(findings: Findings) -> list[str]:
    ids, lines = findings.problem.network.links.ids, []
    found = findings.projects if is_a_plan(findings) else ()
    for number, project in enumerate(found[:_MOST_PROJECTS], 1):
        pipes = named("pipe", [ids[link] for link in project.links], most=_MOST_NAMES)
        text = f"{number}. {priced(findings, project.cost)} for {pipes}: {purpose(findings, project)}"
        lines += wrapped(text, "  ", hang=3)
    lines += and_more(len(found) - _MOST_PROJECTS)
    if lines and (shared := _mended_jointly(findings)):
        text = f"They also mend {named('hydrant', shared, most=20)}, for which no one of them is essential."
        lines += wrapped(text, "  ", hang=0)
    return ["Projects, in the order that mends most for the money", *lines] if lines else []


def _mended_jointly(findings: Findings) -> list[str]:
    """The hydrants that fail today, but pass whichever one project is left out."""
    before, after = findings.fire_table_before, findings.fire_table
    if before is None or after is None:
        return []
    fires = {miss.loading for project in findings.projects for miss in project.needed_for}
    told = {one.node for one in after.hydrants if one.loading in fires or one.passes is False}
    return [one.node for one in before.failing if one.node not in told]


def unmet_sheet(findings: Findings) -> Sheet:
    formats, today = Formats(findings.problem.network), findings.short_today or {}
    columns = (
        Column("Node or hydrant"),
        measured("Short today", PRESSURE, formats, optional=True),
        measured("Short with the plan", PRESSURE, formats),
    )
    rows = [(name, today.get(name), by) for name, by in findings.unmet.items()]
    return Sheet.of("What stays unmet", columns, rows)


def purpose(findings: Findings, project: Project, most: int = _MOST_NAMES) -> str:
    problem, needs = findings.problem, dict[str, dict[str, None]]()
    hydrants = {
        case.name: problem.network.nodes.ids[case.fire.node] for case in problem.loadings if case.fire
    }
    for miss in project.needed_for:
        if miss.loading in hydrants:
            wording, name = "fire flow at", hydrants[miss.loading]
        else:
            usual = "supply to" if miss.limit == "disconnected" else "pressure at"
            wording, name = _OTHER_LIMITS.get(miss.limit, usual), miss.element or "every node"
        if not (miss.limit == "min_pressure" and name in findings.unmet):
            needs.setdefault(wording, {})[name] = None
    parts = [f"{wording} {listed(list(names), most=most)}" for wording, names in needs.items()]
    parts += [f"less shortfall at {listed(project.eases, most=most)}"] if project.eases else []
    return "; ".join(parts) or "no limit by itself"


def _rules(findings: Findings) -> list[tuple[str, str]]:
    if (rules := findings.problem.construction) is None:
        return []
    parts = ["no pipe larger than its supply"] * rules.telescoping
    if rules.min_stretch:
        parts.append(
            f"stretches of {Formats(findings.problem.network).text(rules.min_stretch, LENGTH)} or more"
        )
    parts += [f"at most {counted(rules.max_sizes, 'size')}"] if rules.max_sizes else []
    said = [("Rules", ", ".join(parts))]
    if (added := findings.cost_of_rules) is not None and findings.cost:
        share = f" ({percent(added / (findings.cost - added))})" if added < findings.cost else ""
        more = f"{priced(findings, added)}{share} more than the cheapest design found without them"
        said.append(("  they cost", more if added else "nothing: no cheaper design was found without them"))
    return said


def _budget(findings: Findings) -> list[tuple[str, str]]:
    if (budget := findings.problem.budget) is None:
        return []
    said = [("Budget", priced(findings, budget.amount))]
    if (needed := findings.details.get("cost_of_all")) and needed > budget.amount:
        said.append(("  to mend all", f"at most {priced(findings, needed)}"))
    if findings.mended is not None and findings.short_today:
        said.append(
            ("  mends", f"{len(findings.mended):,} of the {len(findings.short_today):,} that are short today")
        )
    if findings.unmet:
        (worst, by), formats = next(iter(findings.unmet.items())), Formats(findings.problem.network)
        names = listed(list(findings.unmet), most=20)
        said.append(("  unmet", f"{names}; the worst is {worst}, {formats.text(by, PRESSURE)} short"))
    if others := _of_other_limits(findings):
        first = Formats(findings.problem.network).violation(others[0])
        said.append(("  as today", f"{counted(len(others), 'violation')} of other limits. {first}"))
    return said


def _of_other_limits(findings: Findings) -> list[Violation]:
    left = findings.verdict.unmet if findings.verdict else ()
    return [miss for miss in left if miss.limit not in ("min_pressure", "disconnected")]


def _tally(findings: Findings, names: list[str]) -> str:
    ids = findings.problem.network.nodes.ids
    fires = {case.name: ids[case.fire.node] for case in findings.problem.loadings if case.fire}
    failing = {fires.get(miss.loading) for miss in (findings.verdict.unmet if findings.verdict else ())}
    hydrants = len(failing.intersection(names))
    counts = {"node": len(names) - hydrants, "hydrant": hydrants}
    return " and ".join(counted(count, noun) for noun, count in counts.items() if count)
