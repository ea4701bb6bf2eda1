"""The schedule and the projects of a page, rounded so that they add up to the bill as it is shown."""

from collections import defaultdict
from dataclasses import replace
from itertools import accumulate, takewhile

from epaopt.pipeline.findings import Findings
from epaopt.report.plan import is_a_plan, project_sheet
from epaopt.report.rounding import apportioned
from epaopt.report.rows import pipe_rows
from epaopt.report.schedule import schedule
from epaopt.report.sheet import Column, Sheet, fixed


def schedule_and_projects(findings: Findings, bill: Sheet) -> tuple[Sheet, Sheet]:
    pipes, projects = schedule(findings), project_sheet(findings)
    if not pipes:
        return pipes, projects
    pipes = _like_the_bill(pipes, bill.adding_up())
    if not projects:
        return pipes, projects
    cost, costs = _position(pipes, "Cost"), [0.0] * len(projects.rows)
    for number, row in zip(_project_numbers(findings, pipes), pipes.rows, strict=True):
        if number:
            costs[number - 1] += float(row[cost] or 0)
    at = _position(projects, "Cost")
    sums = zip(projects.rows, costs, accumulate(costs), strict=True)
    projects = replace(projects, rows=[[*row[:at], own, spent, *row[at + 2 :]] for row, own, spent in sums])
    return with_projects(findings, pipes), projects


def with_projects(findings: Findings, pipes: Sheet) -> Sheet:
    """Where there are several projects, the schedule says which each pipe belongs to."""
    if not is_a_plan(findings) or len(findings.projects) < 2:
        return pipes
    rows = [[*row, number] for row, number in zip(pipes.rows, _project_numbers(findings, pipes), strict=True)]
    return replace(pipes, columns=(*pipes.columns, Column("Project", fixed(0))), rows=rows)


def _project_numbers(findings: Findings, pipes: Sheet) -> list[int | None]:
    index = findings.problem.network.links.index
    link_of = {row["pipe"]: index[row["original_pipe"]] for row in pipe_rows(findings)}
    return [findings.project_of.get(link_of[row[0]]) for row in pipes.rows]


def _like_the_bill(pipes: Sheet, bill: Sheet) -> Sheet:
    """The pipes of each kind share out their line of the bill."""
    product = takewhile(lambda column: column.title != "Pipes", bill.columns)
    cost, kind = _position(pipes, "Cost"), [_position(pipes, column.title) for column in product]
    rows, groups = [list(row) for row in pipes.rows], defaultdict(list)
    for row in rows:
        groups[tuple(row[at] or None for at in kind)].append(row)
    for line in bill.rows:
        members, total = groups[tuple(cell or None for cell in line[: len(kind)])], line[-1]
        if isinstance(total, float):
            shares = apportioned([row[cost] for row in members], bill.columns[-1].decimals, total)
            for row, share in zip(members, shares, strict=True):
                row[cost] = share
    columns = (*pipes.columns[:cost], bill.columns[-1], *pipes.columns[cost + 1 :])
    return replace(pipes, columns=columns, rows=rows)


def _position(sheet: Sheet, title: str) -> int:
    return [column.title for column in sheet.columns].index(title)
