"""The hydrants of a network as it stands, without a verdict on its other cases."""

from epaopt.config.build import build, loaded
from epaopt.config.study import Study
from epaopt.pipeline.checking import about_repeated_growth, without_bypassed_pumps
from epaopt.pipeline.findings import Before, Findings
from epaopt.problem.loadings import BASE


def fire_flow(study: Study, original: object = None) -> Findings:
    """`original` is the network before the design, as for `check`."""
    study = loaded(study)
    earlier = (
        None if original is None else build(study.with_values({"network": original}), flow_optional=True)
    )
    built = build(without_bypassed_pumps(study), earlier, flow_optional=True)
    warnings = [*built.warnings, *([] if earlier else about_repeated_growth(study))]
    fires = [case for case in built.problem.loadings if case.fire]
    if study.max_velocity is not None and any(case.part_of == BASE for case in fires):
        warnings.append(
            "The maximum velocity does not apply in a fire. To limit it there, give fire_flow and "
            "max_velocity in a [[cases]] table of a study file."
        )
    findings = Findings(
        command="fireflow",
        built=built,
        problem=built.problem,
        before=Before(problem=earlier.problem if earlier else None),
        warnings=tuple(warnings),
    )
    findings.make_fire_tables()  # now, while the progress is shown
    return findings
