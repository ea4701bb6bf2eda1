"""Every method on one problem, each on its own."""

from epaopt import optimization
from epaopt.studies import tasks
from epaopt.studies.batch import Batch, refuse_if_all_bad
from epaopt.studies.scenarios import Scenario, in_memory


def run_comparison(batch: Batch) -> None:
    study = in_memory(batch.study)
    scenarios = [
        Scenario(name=name, study=study.with_values({"method": name}), values={"method": name})
        for name in optimization.NAMES
    ]
    batch.open(scenarios)
    with batch.until_interrupted():
        for k, scenario in enumerate(scenarios):
            batch.runner.submit(k, tasks.solve_if_fit, scenario.study)
        answers = {}
        for k, answer in batch.answers():
            answers[k] = answer
            batch.enter(k, answer)
        refuse_if_all_bad([answers[k] for k in range(len(scenarios))])
