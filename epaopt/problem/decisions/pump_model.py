"""A pump from a catalogue of curves."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.decisions.base import Choice, Costs, Decision, Description, Domain, Duties, literal
from epaopt.problem.network import Network

Points = tuple[tuple[float, float], ...]


@dataclass(frozen=True, kw_only=True)
class PumpModelChoice(Choice):
    model: str | None = None  # None keeps the pump that the file has
    curve: Points = ()  # (flow, head)
    efficiency: Points = ()  # (flow, share); without any, the file's global efficiency holds


@dataclass(frozen=True, kw_only=True)
class PumpModelDecision(Decision[PumpModelChoice]):
    """A value is a place in `offered`, which runs from the weakest pump to the strongest."""

    offered: tuple[PumpModelChoice, ...]
    prices: tuple[float, ...]
    in_file: PumpModelChoice  # the model that the file's curve is, if any
    curve_in_file: Points

    @property
    def name(self) -> str:
        return f"the model of pump {self.id}"

    @property
    def domain(self) -> Domain:
        return Domain.of_lists(len(self.offered), ordered=False)

    @property
    def present(self) -> Floats:
        return self.value(self.in_file) if self.offers(self.in_file) else np.array([len(self.offered) // 2.0])

    @property
    def safest(self) -> Floats:
        return self.domain.high

    def choice(self, value: Floats) -> PumpModelChoice:
        return self.offered[round(value[0])]

    def value(self, choice: PumpModelChoice) -> Floats:
        return np.array([float(self.offered.index(choice))])

    def offers(self, choice: PumpModelChoice) -> bool:
        return choice in self.offered

    def costs(self, choice: PumpModelChoice) -> Costs:
        return Costs(pumps=self.prices[self.offered.index(choice)] if self.offers(choice) else 0.0)

    def shown(self, network: Network, duties: Duties) -> PumpModelChoice:
        return self.in_file

    def since(self, original: "PumpModelDecision") -> "PumpModelDecision":
        if self.curve_in_file == original.curve_in_file:
            return self
        return replace(self, in_file=model_with(self.curve_in_file, self.offered) or self.in_file)

    def described(self, choice: PumpModelChoice) -> Description:
        wording = "kept as it is" if choice.model is None else f"model {literal(choice.model)}"
        return Description("pump", wording, {}, {"model": choice.model})

    def warnings(self, choice: PumpModelChoice) -> Iterator[str]:
        if not self.offers(choice):
            yield f"The curve of pump {self.id} is that of none of its models, so it has no price."


def model_with(curve: Points, offered: tuple[PumpModelChoice, ...]) -> PumpModelChoice | None:
    alike = (one for one in offered if curve and len(one.curve) == len(curve))
    return next((one for one in alike if np.allclose(one.curve, curve, rtol=1e-3, atol=1e-9)), None)
