"""The head of a pump, on a one-point curve, or of a reservoir."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.decisions.base import Choice, Costs, Decision, Description, Domain, Duties
from epaopt.problem.economics import PumpPrice
from epaopt.problem.network import Network

LEAST_DUTY = 1e-7  # m3/s
LEAST_PUMP_HEAD = 0.01  # m: EPANET refuses a curve that is all but flat
_USUAL_HEAD = 30.0  # m above the lowest
_HIGHEST = 1e4  # m, where the user sets no limit
_SAME_FLOW = 1e-4
_PAST_DUTY = 1.01


@dataclass(frozen=True, kw_only=True)
class HeadChoice(Choice):
    kind: Literal["pump", "reservoir"]
    head: float  # of a pump: its gain at the duty point, 0 for no pump (an open bypass)
    flow: float = 0.0  # of a pump: the duty point's flow

    @property
    def is_bypass(self) -> bool:
        return self.kind == "pump" and self.head <= 0


@dataclass(frozen=True, kw_only=True)
class SwitchedHeadChoice(HeadChoice):
    """Of a pump that starts and stops. Only its curve changes."""


@dataclass(frozen=True, kw_only=True)
class HeadDecision(Decision[HeadChoice]):
    """A pump is priced at its duty point, whose flow is the most that it carries in any ordinary loading.

    A value is the head, and the logarithm of that flow.
    """

    kind: Literal["pump", "reservoir"]
    lowest: float
    highest: float
    usual_flow: float = 1.0  # of a pump: about what it will carry
    running_cost: float = 0.0  # of a pump: criterion in energy, per m3/s and metre of head
    installed_power: float = 0.0  # of a pump: kW per m3/s and metre of head, reserve included
    pump_price: PumpPrice = field(default_factory=PumpPrice)
    storage_price: float = 0.0  # of a reservoir: capital per metre above `lowest`
    is_switched: bool = False  # of a pump: by controls, or by the design
    is_metered: bool = False  # of a pump: it pays for the energy that is simulated, and has no running_cost

    @property
    def name(self) -> str:
        return f"the head of {self.kind} {self.id}"

    @property
    def domain(self) -> Domain:
        """The flow is not free to move: it follows the simulation."""
        return Domain.of_intervals([self.lowest, 0], [self.highest, 0], _USUAL_HEAD / 2)

    @property
    def present(self) -> Floats:
        return np.array([min(self.lowest + _USUAL_HEAD, (self.lowest + self.highest) / 2), 0.0])

    @property
    def safest(self) -> Floats:
        return np.array([min(self.highest, _HIGHEST), 0.0])

    @property
    def may_bypass(self) -> bool:
        return self.kind == "pump" and not self.is_switched

    def since(self, original: "HeadDecision") -> "HeadDecision":
        """A reservoir is paid for from the head that it had before the design."""
        return replace(self, lowest=original.lowest) if self.kind == "reservoir" else self

    def choice(self, value: Floats) -> HeadChoice:
        head, flow = float(value[0]), 0.0
        if self.kind == "pump":
            head, flow = head * (head >= LEAST_PUMP_HEAD), self.usual_flow * float(np.exp(value[1]))
        kind = SwitchedHeadChoice if self.is_switched else HeadChoice
        return kind(kind=self.kind, index=self.index, head=head, flow=flow)

    def value(self, choice: HeadChoice) -> Floats:
        return np.array([choice.head, np.log(choice.flow / self.usual_flow) if choice.flow > 0 else 0.0])

    def costs(self, choice: HeadChoice) -> Costs:
        if self.kind == "reservoir":
            return Costs(storage=self.storage_price * max(choice.head - self.lowest, 0.0))
        duty = max(choice.head, 0.0) * max(choice.flow, 0.0)
        return Costs(pumps=self.pump_price(self.installed_power * duty), energy=self.running_cost * duty)

    def shown(self, network: Network, duties: Duties) -> HeadChoice:
        if self.kind == "reservoir":
            return HeadChoice(
                kind=self.kind, index=self.index, head=float(network.nodes.elevation[self.index])
            )
        duty = duties[self.id]
        return HeadChoice(kind=self.kind, index=self.index, head=duty.peak_head, flow=duty.peak_flow)

    def described(self, choice: HeadChoice) -> Description:
        wording = "head {head}" if self.kind == "reservoir" else "head {head} at {flow}"
        flow = choice.flow if self.kind == "pump" else None
        return Description(
            self.kind,
            "not needed" if choice.is_bypass else wording,
            {"head": (choice.head, "length"), "flow": (flow, "flow")},
        )

    def offers(self, choice: HeadChoice) -> bool:
        return choice.kind == self.kind and self.lowest - 1e-6 <= choice.head <= self.highest + 1e-6

    def is_underpriced(self, choice: HeadChoice, duties: Duties) -> bool:
        duty = duties.get(self.id) if self.kind == "pump" and not choice.is_bypass else None
        return duty is not None and duty.flow > _PAST_DUTY * choice.flow

    def settled(self, choice: HeadChoice, duties: Duties) -> HeadChoice:
        """The duty point moves along the curve to where the pump carries most."""
        duty = duties.get(self.id) if self.kind == "pump" else None
        if (
            duty is None
            or duty.peak_flow <= LEAST_DUTY
            or abs(duty.peak_flow / choice.flow - 1) <= _SAME_FLOW
        ):
            return choice
        head = min(max(duty.peak_head, self.lowest, LEAST_PUMP_HEAD), self.highest)
        return replace(choice, head=0.0 if choice.is_bypass else head, flow=duty.peak_flow)

    def warnings(self, choice: HeadChoice) -> Iterator[str]:
        if self.lowest < self.highest <= choice.head + 1e-6:
            yield f"The head of {self.kind} {self.id} is at its max_head. A higher one may cost less."
