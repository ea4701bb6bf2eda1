"""Every method on one problem, each on its own."""

from epaopt import optimization
from epaopt.studies import tasks
from epaopt.studies.cases import Case, single_case
from epaopt.studies.session import Session, refuse_if_all_bad


def run_comparison(session: Session) -> None:
    study = single_case(session.study, "").study
    cases = [
        Case(name=name, study=study.with_values({"method": name}), values={"method": name})
        for name in optimization.NAMES
    ]
    session.open(cases)
    with session.until_interrupted():
        for k, case in enumerate(cases):
            session.runner.submit(k, tasks.solve_if_fit, case.study)
        answers = {}
        for k, answer in session.answers():
            answers[k] = answer
            session.enter(k, answer)
        refuse_if_all_bad([answers[k] for k in range(len(cases))])
