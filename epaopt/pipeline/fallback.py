"""A design that is known to meet the limits, and the easing that makes one of the simple designs do so."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import tee

import numpy as np

from epaopt.config.as_laid import unchanged
from epaopt.pipeline.simple_designs import simple_designs
from epaopt.problem.design import Design
from epaopt.problem.limits import SUPPLY_FAULTS, SharedLimits, TankFloor
from epaopt.problem.loadings import Loading
from epaopt.problem.network import Network
from epaopt.problem.problem import Problem
from epaopt.simulation.batch_simulator import BatchSimulator
from epaopt.support.wording import named
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import ALLOWANCE, VACUUM, has_placeholders

_Misses = dict[tuple[str, int], tuple[float, float]]  # by limit and element: value and required
_COLUMNS = {  # the column of Limits, and the sign of a value that is better
    "min_pressure": ("min_pressure", 1),
    "suction": ("min_pressure", 1),
    "max_pressure": ("max_pressure", -1),
    "pump_throttled": ("max_pressure", -1),
    "inflow_throttled": ("max_pressure", -1),
    "min_velocity": ("min_velocity", 1),
    "max_velocity": ("max_velocity", -1),
    "max_headloss": ("max_gradient", -1),
    "tank_drained": ("", 1),
    "too_little_inflow": ("", 1),
}
_WORSE = {
    "min_pressure": "a lower pressure at",
    "suction": "negative pressure at",
    "max_pressure": "a higher pressure at",
    "pump_throttled": "a higher pressure after the pump at",
    "inflow_throttled": "a higher pressure at the inflow of",
    "min_velocity": "a lower velocity in",
    "max_velocity": "a higher velocity in",
    "max_headloss": "a higher head loss in",
    "tank_drained": "less water in the tank at",
    "too_little_inflow": "less water delivered to",
}
_IN_PIPES = ("min_velocity", "max_velocity", "max_headloss")
_SAME = 0.8  # of the allowance: a value this near today's is no worse, and keeps clear of the eased limit

_DOUBT = 0.05  # of what a fire draws a head down, by which EPANET may err at the file's accuracy


@dataclass(frozen=True, eq=False)
class Eased:
    problem: Problem
    design: Design  # meets its limits
    warnings: tuple[str, ...]


class Fallback:
    """All that it gives follows from the problem alone, so `check` and a later run come to the same."""

    def __init__(self, problem: Problem, drawn: Network) -> None:
        """`drawn` is the network of the file, which may be pressure-driven where the problem's is not."""
        self.problem, self._drawn = problem, drawn
        self._unread = self._designs()
        self._misses: dict[tuple[Design, Loading], _Misses] = {}

    def passing(self) -> Iterator[Design]:
        """The simple designs that meet the limits as they stand."""
        loadings = self.problem.loadings
        return (
            design for design in self._again() if not any(self._missed(design, case) for case in loadings)
        )

    def eased(self, beyond_today: bool) -> Eased | None:
        """The limits that the best simple design misses give way to today's values, or even to its own."""
        today, ranked = self._today, list[tuple[tuple[float, int, float], int, Design]]()
        for design in self._again():
            rank = self._rank(design, today, beyond_today)
            if rank is not None:
                ranked.append((rank, len(ranked), design))
            if rank == (0, 0, 0):
                break
        if any(key[0] in SUPPLY_FAULTS for misses in today.values() for key in misses):
            # No search improves on this design, so the largest pipes are the last resort.
            ranked = [
                one for one in ranked if np.any(one[2].option < self.problem.options.count - 1)
            ] or ranked
        return self._eased_for(min(ranked)[2], today) if ranked else None

    def eased_to(self, design: Design) -> Eased:
        """Every limit that this design misses gives way to its value, but for those that cannot be eased."""
        return self._eased_for(design, {case: self._missed(design, case) for case in self.problem.loadings})

    def _again(self) -> Iterator[Design]:
        self._unread, copy = tee(self._unread)
        return copy

    def _designs(self) -> Iterator[Design]:
        yield from simple_designs(self._auditors[0])

    @cached_property
    def _auditors(self) -> list[Auditor]:
        return _as_the_verdict(self.problem, self._drawn)

    def _missed(self, design: Design, case: Loading) -> _Misses:
        if (design, case) not in self._misses:
            for simulator in (auditor.simulator for auditor in self._auditors):
                if simulator.design is not design:
                    simulator.apply(design)
            self._misses[design, case] = _misses(self._auditors, design, case)
        return self._misses[design, case]

    @cached_property
    def _today(self) -> dict[Loading, _Misses]:
        """What today's network misses, as far as that is an excuse."""
        problem, design = unchanged(self.problem)
        auditors, is_void, excuses = _as_the_verdict(problem, self._drawn), has_placeholders(self.problem), {}
        customers = problem.network.nodes.draws_water
        never_served = customers & np.isinf(auditors[0].simulator.run(problem.loadings[0]).lowest_head)
        # Where most customers never get water, the file is at fault, and no design would mean anything.
        is_broken = 2 * never_served.sum() > customers.sum()
        for case in problem.loadings:
            misses = {} if is_broken else _misses(auditors, design, case)
            tells_nothing = is_void or ("unbalanced", 0) in misses
            excuses[case] = {
                key: miss for key, miss in misses.items() if key[0] in SUPPLY_FAULTS or not tells_nothing
            }
        return excuses

    def _rank(
        self, design: Design, today: dict[Loading, _Misses], beyond_today: bool
    ) -> tuple[float, int, float] | None:
        """How far below today, how many negative pressures, how far off the limits; None if past easing."""
        worse, negative, short = 0.0, 0, 0.0
        for case in self.problem.loadings:
            for key, (value, required) in self._missed(design, case).items():
                if key[0] in SUPPLY_FAULTS and key in today[case]:
                    continue
                if key[0] not in _COLUMNS:
                    return None
                unit = self._allowance(key[0], required)
                short += abs(value - required) / unit
                negative += key[0] == "min_pressure" and value < 0
                if self._is_worse(key, value, today[case]):
                    if not beyond_today:
                        return None
                    worse += abs(value - today[case].get(key, (required,))[0]) / unit
        return worse, negative, short

    def _is_worse(self, key: tuple[str, int], value: float, today: _Misses) -> bool:
        if key not in today:
            return True
        now = today[key][0]
        return _COLUMNS[key[0]][1] * (now - value) > _SAME * self._allowance(key[0], now)

    def _allowance(self, limit: str, value: float) -> float:
        if limit in _IN_PIPES:
            return 0.01 * abs(value) + (1e-5 if limit == "max_headloss" else 0.01)
        is_flow = limit == "too_little_inflow" or (
            limit == "tank_drained" and not self.problem.network.duration
        )
        return 0.01 * abs(value) + 1e-5 if is_flow else ALLOWANCE

    def _eased_for(self, design: Design, today: dict[Loading, _Misses]) -> Eased:
        network, shared, loadings = self.problem.network, SharedLimits(), []
        floors, rules = (
            {floor.node: floor for floor in self.problem.tank_floors},
            self.problem.operating_rules,
        )
        worse: dict[str, dict[str, None]] = {}
        for case in self.problem.loadings:
            misses, limits = self._missed(design, case), case.limits
            names = {_COLUMNS[limit][0] for limit, _ in misses if limit in _COLUMNS} - {""}
            columns = {name: getattr(limits, name).copy() for name in names}
            for (limit, element), (value, _) in misses.items():
                if limit not in _COLUMNS:
                    continue
                name, sign = _COLUMNS[limit]
                if is_worse := self._is_worse((limit, element), value, today[case]):
                    ids = (network.links if limit in _IN_PIPES else network.nodes).ids
                    worse.setdefault(limit, {})[ids[element]] = None
                level = value if is_worse else today[case][limit, element][0]
                level -= sign * self._allowance(limit, level)
                if (
                    name == "min_pressure" and value > VACUUM
                ):  # no more negative pressure than this design has
                    level = max(level, min(value - ALLOWANCE, 0))
                if name:
                    columns[name][element] = max(level, 0) if name == "min_velocity" else level
                elif rules and element not in floors:
                    rules = rules.with_gain(element, level - network.tanks[element].first_level)
                else:
                    floors[element] = self._lowered(floors[element], limit, level)
            cut_off = frozenset(node for limit, node in today[case] if limit in SUPPLY_FAULTS)
            is_eased = columns or cut_off
            loadings.append(
                replace(case, limits=shared(replace(limits, **columns, may_be_cut_off=cut_off)))
                if is_eased
                else case
            )
        warnings = (
            f"--best-effort accepts what is worse than today: {_WORSE[limit]} "
            f"{named('pipe' if limit in _IN_PIPES else 'node', list(names), most=6)}."
            for limit, names in worse.items()
        )
        problem = replace(
            self.problem, loadings=tuple(loadings), tank_floors=tuple(floors.values()), operating_rules=rules
        )
        return Eased(problem, design, tuple(warnings))

    def _lowered(self, floor: TankFloor, limit: str, level: float) -> TankFloor:
        network = self.problem.network
        if limit == "tank_drained" and network.duration:
            return replace(floor, last_head=level + float(network.nodes.elevation[floor.node]))
        return replace(floor, inflow=level)


def _as_the_verdict(problem: Problem, drawn: Network) -> list[Auditor]:
    """At both accuracies, and under the file's demand model. These can differ by metres."""
    variants = [problem, replace(problem, network=drawn)] if drawn.pressure_driven else [problem]
    return [*(Auditor(one, in_batches=True) for one in variants), Auditor(variants[-1], accuracy=None)]


def _is_well_clear(auditor: Auditor, case: Loading) -> bool:
    """Whether it is one of very many fires, and too far from its limits for the file's accuracy to matter."""
    simulator, limits = auditor.simulator, case.limits
    assert isinstance(simulator, BatchSimulator)
    if (results := simulator.run_in_batch(case)) is None or np.isfinite(limits.max_velocity).any():
        return False
    doubt = _DOUBT * np.abs(simulator.without_fire(case).head - results.head)
    return bool(np.all(results.head - doubt >= simulator.network.nodes.elevation + limits.min_pressure))


def _misses(auditors: list[Auditor], design: Design, case: Loading) -> _Misses:
    found: _Misses = {}
    for auditor in auditors:
        if auditor is auditors[-1] and not found and _is_well_clear(auditors[0], case):
            break
        check = auditor.check(design, case, auditor.simulator.run(case))
        for misses in check.misses(auditor.tolerance, auditor.judges_tanks):
            columns = misses.elements, misses.values, misses.required
            for element, value, required in zip(*(column.tolist() for column in columns), strict=True):
                earlier = found.setdefault((misses.limit, element), (value, required))
                if abs(value - required) > abs(earlier[0] - earlier[1]):
                    found[misses.limit, element] = value, required
    return found
