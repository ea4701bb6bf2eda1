"""`epaopt optimize`."""

from contextlib import ExitStack
from typing import Any

import typer

from epaopt.cli import options
from epaopt.cli.output import finish, importing, warn, working
from epaopt.optimization import workers_standing_by


def register(app: typer.Typer) -> None:
    app.command()(optimize)


@options.takes(
    options.PROBLEM,
    options.METHOD,
    options.SEARCH,
    options.OUTPUT,
    options.BINDING,
    options.CASE_FILES,
    options.DESIGN_REPORTS,
)
def optimize(context: typer.Context, source: options.Source, **settings: Any) -> int:
    """Find the cheapest pipe sizes that meet the limits.

    They are written into a copy of the file, after EPANET and WNTR have passed them.
    """
    with working(bool(settings["json"])), ExitStack() as stack:
        with importing():
            from epaopt.config.study_file import open_study

            study = open_study(source, settings)
            stack.enter_context(workers_standing_by(study.method, study.workers))
            from epaopt import pipeline
            from epaopt.api.outputs import write_outputs
            from epaopt.config.build import build
            from epaopt.config.outputs import check_outputs, check_what_if, with_default_output
            from epaopt.problem.run import Progress
            from epaopt.report.progress import reporter
            from epaopt.result import Result

        study = with_default_output(study)
        check_outputs(study)
        with reporter(True) as report:
            with pipeline.workers_starting(study):
                report(Progress(stage="Reading"))
                built = build(study)
                check_what_if(built)
                warn(built.warnings)  # now, while a wrong table can still be stopped
                result = Result(pipeline.optimize(built, report=report))
            report(Progress(stage="Writing"))
            write_outputs(result, tabulate=True)
    return finish(result, study.as_json, told=built.warnings, arguments=context.obj)
