"""A sweep: each case is solved, or restored from its record, and then offered the designs of the others."""

from collections import defaultdict
from collections.abc import Sequence

from epaopt.studies import records, tasks
from epaopt.studies.cases import Case, neighbours
from epaopt.studies.layouts import Layout
from epaopt.studies.runners import Failure
from epaopt.studies.session import Answer, Session, refuse_if_all_bad
from epaopt.studies.tasks import Solved


def run_sweep(session: Session, cases: Sequence[Case]) -> None:
    session.open(cases)
    with session.until_interrupted():
        answers = _solve_all(session)
        refuse_if_all_bad(answers)
        _share_designs(session, answers)
    if session.interrupted:
        again = " Run the same sweep again to resume it." if session.folder else ""
        session.warnings.append(f"The sweep was interrupted, so a looser case may still cost more.{again}")


def _solve_all(session: Session) -> list[Answer]:
    cases, folder = session.cases, session.folder
    prints = [records.fingerprint(case.study) for case in cases] if folder else []
    stored = [folder and records.decoded(folder.record(prints[k]), prints[k]) for k in range(len(cases))]
    sources, followers = neighbours(cases), defaultdict(list)
    answers: dict[int, Answer] = {}

    def start(k: int) -> None:
        starts = [layout for other in sources[k] if (layout := _layout(answers[other]))]
        session.runner.submit(k, tasks.solve, cases[k].study, starts, stored[k])

    for k in range(len(cases)):
        for other in sources[k]:
            followers[other].append(k)
        if not sources[k]:
            start(k)
    for k, answer in session.answers():
        answers[k] = answer
        for follower in followers[k]:
            if all(other in answers for other in sources[follower]):
                start(follower)
        is_new = isinstance(answer, Solved) and not answer.resumed
        if folder and is_new and (data := records.encoded(answer.findings, prints[k])):
            folder.put_record(prints[k], data)
        session.enter(k, answer)
    return [answers[k] for k in range(len(cases))]


def _share_designs(session: Session, answers: Sequence[Answer]) -> None:
    """A design that holds in a case holds in any looser one, so after this no looser case costs more."""
    searches = [case.search for case in session.cases]
    offers: dict[str, dict[str, tuple[str, Layout]]] = defaultdict(dict)
    for case, search, answer in zip(session.cases, searches, answers, strict=True):
        if layout := _layout(answer):
            offers[search].setdefault(layout.model_dump_json(), (case.name, layout))
    for k, answer in enumerate(answers):
        if isinstance(answer, Solved) and not answer.findings.proof and answer.findings.gap != 0:
            others = [offer for offer in offers[searches[k]].values() if offer[1] != answer.layout]
            if others:
                session.runner.submit(k, tasks.take_cheapest, answer, others)
    for k, better in session.answers("Offering each case the designs of the others"):
        if isinstance(better, Failure):
            name = session.cases[k].name
            session.warnings.append(f"Case {name} could not try the designs of the others. {better.reason}")
        elif better:
            session.enter(k, better)


def _layout(answer: Answer) -> Layout | None:
    return answer.layout if isinstance(answer, Solved) else None
