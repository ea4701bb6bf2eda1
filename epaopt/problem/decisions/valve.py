"""A valve's setting, or one for each time of day; and whether a site gets a valve at all."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.clock import hours_and_minutes
from epaopt.problem.decisions.base import Choice, Costs, Decision, Description, Domain, Duties, Measure
from epaopt.problem.network import LinkKind, Network

_DECIMALS = 4  # of a setting, in the file's unit
_MOST_TOLD = 4  # settings, beyond which the summary gives their range
_MEASURES: dict[int, Measure] = {LinkKind.FCV: "flow", LinkKind.TCV: "number"}


@dataclass(frozen=True, kw_only=True)
class ValveChoice(Choice):
    times: tuple[int, ...]  # of day, at which each setting takes over
    settings: tuple[float, ...]  # m, m3/s or a loss coefficient; none leaves it open
    is_operation: ClassVar[bool] = True


@dataclass(frozen=True, kw_only=True)
class ValveDecision(Decision[ValveChoice]):
    """A value is whether there is a valve, and then each setting."""

    kind: LinkKind
    lowest: float
    highest: float
    unit: float  # of the file's settings
    times: tuple[int, ...]
    price: float
    in_file: ValveChoice

    @property
    def name(self) -> str:
        return f"the setting of valve {self.id}"

    @property
    def is_schedule(self) -> bool:
        return len(self.times) > 1

    @property
    def domain(self) -> Domain:
        count = len(self.times)
        site = Domain.of_lists(2)._replace(low=np.array([1.0 - self.is_optional]))
        settings = Domain.of_intervals([self.lowest] * count, [self.highest] * count)
        return Domain.joined([site, settings])

    @property
    def present(self) -> Floats:
        return self.value(self.in_file)

    @property
    def safest(self) -> Floats:
        """As far open as it goes."""
        return np.array([1.0 - self.is_optional] + [self.most_open] * len(self.times))

    @property
    def most_open(self) -> float:
        return self.lowest if self.kind in (LinkKind.PSV, LinkKind.TCV) else self.highest

    def choice(self, value: Floats) -> ValveChoice:
        settings = ((value[1:] / self.unit).round(_DECIMALS) * self.unit).clip(self.lowest, self.highest)
        return ValveChoice(
            index=self.index, times=self.times, settings=tuple(settings.tolist()) * round(value[0])
        )

    def value(self, choice: ValveChoice) -> Floats:
        """A site without a valve has the middle setting ready, since one that is wide open gains nothing."""
        waiting = (self.lowest + self.highest) / 2 if self.is_optional else self.most_open
        settings = np.clip(choice.settings or [waiting] * len(self.times), self.lowest, self.highest)
        return np.append(float(bool(choice.settings) or not self.is_optional), settings)

    def offers(self, choice: ValveChoice) -> bool:
        if choice.times != self.times or len(choice.settings) != len(self.times):
            return choice.times == self.times and self.is_optional and not choice.settings
        return all(self.lowest - 1e-6 <= setting <= self.highest + 1e-6 for setting in choice.settings)

    def neighbours(self, value: Floats) -> Iterator[Floats]:
        if self.is_optional:
            yield np.append(1 - value[0], value[1:])

    def costs(self, choice: ValveChoice) -> Costs:
        return Costs(valves=self.price * (bool(choice.settings) or not self.is_optional))

    def shown(self, network: Network, duties: Duties) -> ValveChoice:
        return self.in_file

    def described(self, choice: ValveChoice) -> Description:
        settings = choice.settings
        if not settings:
            wording = "left open"
        elif len(set(settings)) == 1:
            wording = "set to {settings[0]}"
        elif len(settings) <= _MOST_TOLD:
            told = (
                f"{{settings[{k}]}} from {hours_and_minutes(time)}" for k, time in enumerate(choice.times)
            )
            wording = f"set to {', '.join(told)}"
        else:
            least, most = (f"{{settings[{pick(settings)}]}}" for pick in (np.argmin, np.argmax))
            wording = f"set by the clock, from {least} to {most}"
        return Description(
            "valve",
            wording,
            {"settings": (settings, _MEASURES.get(self.kind, "pressure"))},
            {"built": bool(settings) or not self.is_optional, "times_s": choice.times if settings else ()},
        )
