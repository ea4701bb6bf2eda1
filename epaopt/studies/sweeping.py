"""A sweep: each scenario is solved, or restored from its record, and then offered the others' designs."""

from collections import defaultdict
from collections.abc import Sequence

from epaopt.config.study import Study
from epaopt.studies import records, tasks
from epaopt.studies.batch import Answer, Batch, refuse_if_all_bad
from epaopt.studies.fingerprint import earlier_fingerprint, fingerprint
from epaopt.studies.folder import Folder
from epaopt.studies.layouts import Layout
from epaopt.studies.runners import Failure
from epaopt.studies.scenarios import Scenario, neighbours
from epaopt.studies.tasks import Solved


def run_sweep(batch: Batch, scenarios: Sequence[Scenario]) -> None:
    batch.open(scenarios)
    with batch.until_interrupted():
        answers = _solve_all(batch)
        refuse_if_all_bad(answers)
        _share_designs(batch, answers)
    if batch.interrupted:
        again = " Run the same sweep again to resume it." if batch.folder else ""
        batch.warnings.append(f"The sweep was interrupted, so a looser scenario may still cost more.{again}")


def _solve_all(batch: Batch) -> list[Answer]:
    scenarios, folder = batch.scenarios, batch.folder
    prints = [fingerprint(scenario.study) for scenario in scenarios] if folder else []
    stored = [folder and _stored(folder, one.study, prints[k]) for k, one in enumerate(scenarios)]
    sources, followers = neighbours(scenarios), defaultdict(list)
    answers: dict[int, Answer] = {}

    def start(k: int) -> None:
        starts = [layout for other in sources[k] if (layout := _layout(answers[other]))]
        batch.runner.submit(k, tasks.solve, scenarios[k].study, starts, stored[k])

    for k in range(len(scenarios)):
        for other in sources[k]:
            followers[other].append(k)
        if not sources[k]:
            start(k)
    for k, answer in batch.answers():
        answers[k] = answer
        for follower in followers[k]:
            if all(other in answers for other in sources[follower]):
                start(follower)
        is_new = isinstance(answer, Solved) and not answer.resumed
        if folder and is_new and (data := records.encoded(answer.findings, prints[k])):
            folder.put_record(prints[k], data)
        batch.enter(k, answer)
    return [answers[k] for k in range(len(scenarios))]


def _stored(folder: Folder, study: Study, name: str) -> records.ResumeRecord | None:
    """Where an earlier version searched in vain, this one tries again."""
    record = records.decoded(folder.record(name), name)
    if record or not (earlier := earlier_fingerprint(study)):
        return record
    record = records.decoded(folder.record(earlier), earlier)
    return record if record and (record.layout or record.proof) else None


def _share_designs(batch: Batch, answers: Sequence[Answer]) -> None:
    """A design that meets some limits meets any looser ones, so after this no looser scenario costs more."""
    searches = [scenario.search for scenario in batch.scenarios]
    offers: dict[str, dict[str, tuple[str, Layout]]] = defaultdict(dict)
    for scenario, search, answer in zip(batch.scenarios, searches, answers, strict=True):
        if layout := _layout(answer):
            offers[search].setdefault(layout.model_dump_json(), (scenario.name, layout))
    for k, answer in enumerate(answers):
        if isinstance(answer, Solved) and not answer.findings.proof and answer.findings.gap != 0:
            others = [offer for offer in offers[searches[k]].values() if offer[1] != answer.layout]
            if others:
                batch.runner.submit(k, tasks.take_cheapest, answer, others)
    for k, better in batch.answers("Offering each scenario the designs of the others"):
        if isinstance(better, Failure):
            name = batch.scenarios[k].name
            batch.warnings.append(f"Scenario {name} could not try the designs of the others. {better.reason}")
        elif better:
            batch.enter(k, better)


def _layout(answer: Answer) -> Layout | None:
    return answer.layout if isinstance(answer, Solved) else None
