"""Renders pages. Styles, scripts and data are all inside the one file."""

from datetime import date
from functools import cache
from importlib import resources
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from epaopt.pipeline.findings import Findings
from epaopt.report import basis, listings, schedule
from epaopt.report.chart import Chart
from epaopt.report.fire_flow_page import fire_flow_page
from epaopt.report.result_page import result_page, verdict_block
from epaopt.report.study_page import study_page
from epaopt.studies.outcome import StudyResult
from epaopt.support.files import PathLike, write_atomically
from epaopt.support.version import __version__


def write_report(findings: Findings, path: PathLike) -> None:
    if findings.command == "fireflow":
        _write("fire_flow.html", fire_flow_page(findings), path)
    else:
        _write("result.html", result_page(findings), path)


def write_study_report(study_result: StudyResult, path: PathLike) -> None:
    _write("study.html", study_page(study_result), path)


def notebook_html(findings: Findings) -> str:
    """The verdict with the bill or the violations. It has no script, which notebooks may not run."""
    sheet = listings.violations(findings) or schedule.bill(findings)
    return (
        _templates()
        .get_template("notebook.html")
        .render(verdict_block(findings), sheet=sheet.trimmed().adding_up())
    )


def _write(template: str, content: dict[str, Any], path: PathLike) -> None:
    has_charts = content.get("charts") or any(isinstance(part, Chart) for part in content.values())
    page = _templates().get_template(template)
    text = page.render(
        content,
        plotly=_plotly() if has_charts else "",
        today=date.today().isoformat(),
        version=__version__,
        versions=basis.versions(),
    )
    write_atomically(path, text.encode("utf-8", "replace"))


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.globals["static"] = _static
    return templates


def _static(name: str) -> Markup:
    return Markup((resources.files(__package__) / "static" / name).read_text("utf-8"))


def _plotly() -> Markup:
    from plotly.offline import get_plotlyjs

    return Markup(get_plotlyjs())
