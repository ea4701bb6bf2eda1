"""The second opinion: does WNTR's pressure-driven simulation deliver every demand?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from epaopt.epanet.toolkit.library import Time
from epaopt.problem.arrays import Ints
from epaopt.problem.loadings import Loading
from epaopt.problem.snapshot import Snapshot
from epaopt.problem.verdict import Limit, Violation
from epaopt.simulation.simulator import Simulator
from epaopt.support.shares import part_of
from epaopt.validation import wntr_runs
from epaopt.validation.delivery import DELIVERED, Delivery
from epaopt.validation.wntr_process import wntr_process
from epaopt.validation.wntr_runs import SimulatorName, WntrRun

_EMITTER_TOLERANCE = 0.02  # m; WNTR rounds what it writes, and reads results in single precision
_QUICK = 4000  # nodes times steps that WNTRSimulator solves in a few seconds
_SETUP_STEPS = 3  # what building its model costs, in steps
_STEP_NODES = 10  # what a step costs whatever the network's size, in nodes


@dataclass(frozen=True)
class Opinion:
    simulator: SimulatorName
    delivered_fraction: float  # at the node that fares worst
    violations: tuple[Violation, ...]


class SecondOpinion:
    """Of the network in `simulator`, as its file has it.

    Unless `name` names one, WNTRSimulator may pass a loading, but only EpanetSimulator fails it.
    """

    def __init__(self, simulator: Simulator, name: SimulatorName | None = None) -> None:
        self.simulator, self._name = simulator, name
        self._begun: dict[tuple[Loading, SimulatorName], Callable[[], Opinion | None]] = {}

    def begin(self, loadings: Sequence[Loading]) -> None:
        """Starts on the first of these, while the caller does something else within a `wntr_process`."""
        key = loadings[0], self._first_simulator(loadings)
        self._begun = {key: self._begin(*key)}

    def of(self, loadings: Sequence[Loading]) -> Opinion:
        """The first loading is the base case."""
        first, opinions = self._first_simulator(loadings), []
        for done, loading in enumerate(loadings):
            with part_of("Checking the pressure-driven run", done / len(loadings)):
                opinions.append(self._final_opinion(loading, first))
        return Opinion(
            min(opinion.simulator for opinion in opinions),  # EpanetSimulator, if it had a say
            min(opinion.delivered_fraction for opinion in opinions),
            tuple(violation for opinion in opinions for violation in opinion.violations),
        )

    def _first_simulator(self, loadings: Sequence[Loading]) -> SimulatorName:
        project, network = self.simulator.engine.project, self.simulator.network
        steps = 1 + network.duration // project.seconds("gettimeparam", Time.HYDRAULIC_STEP)
        work = (len(network.nodes) + _STEP_NODES) * sum(
            _SETUP_STEPS + (1 if case.fire else steps) for case in loadings
        )
        is_quick = work <= _QUICK and wntr_runs.wntr_models(network)
        return self._name or ("WNTRSimulator" if is_quick else "EpanetSimulator")

    def _final_opinion(self, loading: Loading, first: SimulatorName) -> Opinion:
        opinion = self._opinion(loading, first)
        if first == "WNTRSimulator" and (opinion is None or (opinion.violations and not self._name)):
            with wntr_process():
                opinion = self._begin(loading, "EpanetSimulator", to_the_last_trial=bool(opinion))()
        assert opinion
        return opinion

    def _opinion(self, loading: Loading, name: SimulatorName) -> Opinion | None:
        begun, self._begun = self._begun.get((loading, name)), {}
        with wntr_process():
            return (begun or self._begin(loading, name))()

    def _begin(
        self, loading: Loading, name: SimulatorName, to_the_last_trial: bool = False
    ) -> Callable[[], Opinion | None]:
        simulator = self.simulator
        case = WntrRun(
            network=simulator.network,
            loading=loading,
            isolated=simulator.isolated_by(loading),
            frozen=_worst_step(simulator, loading) if loading.fire else None,
            rule_step=simulator.engine.project.seconds("gettimeparam", Time.RULE_STEP),
            accuracy=simulator.accuracy,
            to_the_last_trial=to_the_last_trial,
        )
        wait = wntr_runs.begin(case, name)
        return lambda: Opinion(name, *_compared(simulator, case, delivery)) if (delivery := wait()) else None


def _worst_step(simulator: Simulator, loading: Loading) -> Snapshot:
    """Of a fire."""
    assert loading.fire
    if not loading.fire.duration:
        return simulator.fire_snapshot(loading)
    results, limits = simulator.run(loading), loading.limits
    margin = results.heads_or(np.inf) - simulator.network.nodes.elevation - limits.min_pressure
    step = margin[:, limits.min_stated].min(axis=1, initial=np.inf).argmin()
    return simulator.snapshots(loading, [int(results.times[step])])[0]


def _compared(simulator: Simulator, case: WntrRun, delivery: Delivery) -> tuple[float, tuple[Violation, ...]]:
    nodes, loading, count = case.network.nodes, case.loading, len(delivery.fraction)
    least = loading.limits.min_pressure[:count]
    binds = np.isfinite(least)
    if loading.outage is not None and (lapsed := simulator.run(loading).lapsed) is not None:
        binds &= ~lapsed[:, :count].any(axis=0)

    def violation(limit: Limit, node: int, times: Ints, value: float, required: float) -> Violation:
        return Violation(
            limit=limit,
            element=nodes.ids[node],
            element_kind="node",
            loading=loading.name,
            time=int(times[node]),
            value=float(value),
            required=float(required),
        )

    found = []
    for node in np.flatnonzero(binds & (delivery.fraction < DELIVERED)).tolist():
        asked, fraction = delivery.wanted[node], delivery.fraction[node]
        found.append(violation("demand_not_delivered", node, delivery.fraction_time, fraction * asked, asked))
    pressure = delivery.pressure
    starved = binds & (nodes.emitter[:count] > 0) & (pressure < least - _EMITTER_TOLERANCE)
    for node in np.flatnonzero(starved).tolist():
        found.append(violation("min_pressure", node, delivery.pressure_time, pressure[node], least[node]))
    return float(delivery.fraction[binds].min(initial=1.0)), tuple(found)
