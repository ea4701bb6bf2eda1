"""Prices and simulates the user's own designs, in memory."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np

from epaopt import pipeline
from epaopt.config.build import build
from epaopt.config.names import by_element, pipes_named
from epaopt.config.study_file import open_study
from epaopt.pipeline.validating import state_before
from epaopt.problem import objective
from epaopt.problem.arrays import Floats
from epaopt.problem.design import Design
from epaopt.problem.options import OMITTED_DIAMETER, Action
from epaopt.result import Result
from epaopt.simulation.billing import water_lost
from epaopt.simulation.pumps import pump_duties
from epaopt.simulation.resilience import at_peak
from epaopt.support.errors import InputError
from epaopt.support.wording import listed, quoted
from epaopt.validation.audit import Auditor
from epaopt.validation.construction import breaches

if TYPE_CHECKING:
    from pandas import DataFrame

_KEEP, _CLEAN = 0.0, -1.0
_SAME_SIZE = 0.05  # mm
_NARROW_MARGIN = 0.1  # m


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    cost: float
    holds: bool  # it meets every limit, in every case and at every step
    min_pressure_margin_m: float  # over the stated minima; -inf where EPANET finds no solution
    critical_node: str | None
    resilience: float | None
    margins_m: dict[str, float]  # of each node with a stated minimum


class Evaluator:
    """Keeps a network open in EPANET, to judge many designs quickly. It takes the arguments of `optimize`.

    A design maps pipe IDs to inside diameters in mm, or lists the diameters in the order of `pipes`. For a
    pipe that may get a parallel pipe, the diameter is the new one's. 0 keeps a pipe, or leaves an optional
    one out, and -1 cleans it.
    """

    def __init__(self, network: Any, /, **settings: Any) -> None:
        self._built = build(open_study(network, settings))
        self._problem = problem = pipeline.prepared(self._built)
        if problem.decisions:
            raise InputError(
                "An Evaluator takes pipe sizes only. Leave out [[pumps]] and all other decisions."
            )
        if problem.budget:
            raise InputError("An Evaluator judges a design by every limit. Leave out the budget.")
        options = problem.options
        self._auditor, self._at_file_accuracy = Auditor(problem), Auditor(problem, accuracy=None)
        self._links = np.flatnonzero((options.action != Action.KEEP).any(axis=1))
        laid = 1e3 * np.where(options.action == Action.PARALLEL, options.parallel_diameter, options.diameter)
        codes = np.select(
            [np.isin(options.action, (Action.KEEP, Action.OMIT)), options.action == Action.CLEAN],
            [_KEEP, _CLEAN],
            laid,
        )
        self._codes = codes[self._links].round(6)
        may_stay = (options.action == Action.KEEP).any(axis=1) | (
            problem.network.links.diameter == OMITTED_DIAMETER
        )
        self._today = np.where(may_stay, _KEEP, 1e3 * problem.network.links.diameter)[self._links]
        self._place = {pipe: k for k, pipe in enumerate(self.pipes)}
        self._stated = np.flatnonzero(np.any([case.limits.min_stated for case in problem.loadings], axis=0))
        self._stated_ids = [problem.network.nodes.ids[node] for node in self._stated]

    @property
    def pipes(self) -> list[str]:
        """The IDs of those that a design decides."""
        return [self._problem.network.links.ids[link] for link in self._links]

    @property
    def choices(self) -> dict[str, list[float]]:
        """What each of those pipes may take."""
        return {
            pipe: list(dict.fromkeys(row)) for pipe, row in zip(self.pipes, self._codes.tolist(), strict=True)
        }

    def evaluate(self, design: Any) -> Evaluation:
        """A pipe that a mapping leaves out stays as the file has it."""
        problem, chosen = self._problem, self._design(design)
        checks, margins, holds = self._auditor.checks(chosen), np.full(len(self._stated), inf), True
        ordinary = []
        for check in checks:
            limits, record = check.loading.limits, check.results
            spare = record.lowest_head - problem.network.nodes.elevation - limits.min_pressure
            spare = spare if record.unbalanced_at is None else np.full(len(spare), -inf)
            margins = np.minimum(margins, np.where(limits.min_stated, spare, inf)[self._stated])
            holds = holds and not any(check.misses(self._auditor.tolerance))
            if not check.loading.is_emergency:
                ordinary.append(record)
        holds = holds and not any(breaches(problem, chosen))
        least = float(margins.min(initial=inf))
        holds = holds and self._passes_verdict(chosen, least)
        duties = pump_duties(problem.network, ordinary) if objective.needs_duties(problem) else ()
        return Evaluation(
            cost=objective.cost(problem, chosen, duties, water_lost(ordinary[0])),
            holds=holds,
            min_pressure_margin_m=least,
            critical_node=self._stated_ids[margins.argmin()] if np.isfinite(least) else None,
            resilience=at_peak(self._auditor.simulator, ordinary[0]),
            margins_m=dict(zip(self._stated_ids, margins.tolist(), strict=True)),
        )

    def evaluate_many(self, designs: Iterable[Any]) -> "DataFrame":
        """One row for each design. `designs` may be an array, or a DataFrame whose columns are pipe IDs."""
        from pandas import DataFrame

        table: Any = designs if isinstance(designs, DataFrame) else None
        names = [field.name for field in fields(Evaluation) if field.name != "margins_m"]
        found = map(self.evaluate, designs if table is None else table.to_dict("records"))
        rows = [[getattr(one, name) for name in names] for one in found]
        return DataFrame(rows, columns=names, index=None if table is None else table.index)

    def result(self, design: Any) -> Result:
        """The full verdict, as `check` gives it. Only a design that meets the limits can be written."""
        found = pipeline.judged(self._built.file, self._problem, self._design(design))
        findings = pipeline.Findings(
            command="check",
            built=self._built,
            problem=self._problem,
            design=found.design,
            patched=found.patched,
            verdict=found.verdict,
            breakdown=found.breakdown,
            before=state_before(self._built, self._problem),
            warnings=(*self._built.warnings, *found.patched.warnings),
        )
        return Result(findings)

    def _passes_verdict(self, design: Design, margin: float) -> bool:
        """The verdict's other runs. The written file is judged too where it may run otherwise."""
        file = self._built.file
        if file.network.pressure_driven or (file.network.has_controls and margin < _NARROW_MARGIN):
            return pipeline.judged(file, self._problem, design).verdict.holds
        return self._at_file_accuracy.holds(design)

    def _design(self, given: Any) -> Design:
        options, wanted = self._problem.options, self._diameters(given)
        distance = np.abs(self._codes - wanted[:, None])
        nearest = distance.min(axis=1, keepdims=True)
        for k in np.flatnonzero(~(nearest <= _SAME_SIZE))[:1]:
            offered = listed([f"{size:g}" for size in self.choices[self.pipes[k]]], "or", most=30)
            raise InputError(f"Pipe {quoted(self.pipes[k])} cannot take {wanted[k]:g} mm. Give {offered}.")
        option = np.zeros(len(options.count), int)
        # Where several materials share a diameter, the cheapest is meant.
        option[self._links] = np.where(distance == nearest, options.cost[self._links], inf).argmin(axis=1)
        for link in np.flatnonzero(option != option[options.group])[:1]:
            pair = [self._problem.network.links.ids[one] for one in (options.group[link], link)]
            raise InputError(f"Pipes {listed(pair)} are in one group. Give them the same size.")
        return Design(option)

    def _diameters(self, given: Any) -> Floats:
        try:
            if not hasattr(given, "items"):
                return np.asarray(given, float).reshape(len(self._links))
            wanted = self._today.copy()
            network, named = self._problem.network, {str(pipe): size for pipe, size in given.items()}
            for link, diameter in by_element(named, pipes_named, network, "design").items():
                wanted[self._place[network.links.ids[link]]] = diameter
        except KeyError as error:
            raise InputError(f"Pipe {quoted(error.args[0])} is fixed in this study. Leave it out.") from None
        except (TypeError, ValueError):
            raise InputError(
                f"A design is {len(self._links):,} diameters in mm, in the order of `pipes`, or a mapping "
                "from pipe IDs to diameters in mm."
            ) from None
        return wanted
