"""What is kept of one run."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.simulation.supply import Events


@dataclass(frozen=True, eq=False, kw_only=True)
class SimulationResults:
    """Each table has one row per hydraulic step.

    A condensed run has only the steps with extremes. Whatever sums or counts steps takes `every_step`.
    """

    times: Ints
    head: Floats
    flow: Floats  # with the parallel pipe's
    shut: Bools
    power: Floats  # kW, per pump
    speed: Floats  # per pump
    valve_state: Floats  # per valve, a LinkState
    lapsed: Bools | None  # nodes whose heads mean nothing, as no water reaches them
    unserved: Events  # nodes cut off with no outage to blame, and their demands
    unbalanced_at: int | None
    empty_tanks: Events = field(default_factory=dict)  # that are drawn on, or that leave a demand unserved
    trapped: Events = field(default_factory=dict)  # inflows with no open way out
    fell_back: bool = False  # to the file's own accuracy
    warnings: tuple[tuple[int, int], ...] = ()  # (time, EPANET's code)
    pump_trouble: tuple[tuple[int, int, int], ...] = ()  # (link, time, LinkState)
    lost: Floats | None = None  # per step, through emitters and leaking pipes; None without any
    given_shares: Floats | None = None  # where the times do not tell them
    given_mean_flow: Floats | None = None
    condensed_from: "SimulationResults | None" = None

    @property
    def every_step(self) -> "SimulationResults":
        """If condensed, it has flows only of pumps and valves, and heads only at pumps and sources."""
        return self.condensed_from or self

    @cached_property
    def mean_flow(self) -> Floats:
        whole = self.every_step
        return whole.shares @ whole.flow if whole.given_mean_flow is None else whole.given_mean_flow

    @property
    def is_broken(self) -> bool:
        """Whether the run is at fault whatever the limits are."""
        return self.unbalanced_at is not None or bool(self.unserved or self.empty_tanks or self.trapped)

    @cached_property
    def shares(self) -> Floats:
        """Each step's share of the run."""
        assert self.condensed_from is None, "take every_step"
        spans = np.diff(self.times, append=self.times[-1]) if self.given_shares is None else self.given_shares
        return np.asarray(spans / spans.sum() if spans.any() else np.ones(len(spans)) / len(spans))

    @cached_property
    def lowest_head(self) -> Floats:
        """Per node; inf where water never arrives."""
        return np.asarray(self.heads_or(np.inf).min(axis=0))

    @cached_property
    def highest_head(self) -> Floats:
        return np.asarray(self.heads_or(-np.inf).max(axis=0))

    def step_at(self, time: int) -> int:
        """The first at or after this time, or else the last."""
        return min(int(np.searchsorted(self.times, time)), len(self.times) - 1)

    def heads_or(self, where_lapsed: float) -> Floats:
        return self.head if self.lapsed is None else np.where(self.lapsed, where_lapsed, self.head)
