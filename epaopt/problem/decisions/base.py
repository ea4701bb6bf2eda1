"""What every kind of decision offers, so that the search, the reports and the sweeps need know no kind.

A decision is about one pump, tank, valve or source. Its `value` is a few numbers within its domain, which is
what the search moves. Its `choice` is the same thing in the network's own terms, which is what is simulated,
written and priced.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, NamedTuple, TypeVar

import numpy as np

from epaopt.problem.arrays import Bools, Floats
from epaopt.problem.network import Network
from epaopt.problem.verdict import PumpDuty

Duties = Mapping[str, PumpDuty]  # by the pump's ID
Measure = Literal["length", "diameter", "pressure", "flow", "volume", "number"]
Amounts = Mapping[str, tuple[float | tuple[float, ...] | None, Measure]]  # in SI


class Domain(NamedTuple):
    """Per number of a value. A `whole` number is a position in a list; any other lies in an interval."""

    low: Floats
    high: Floats
    step: Floats  # a change that is large, but not rash
    whole: Bools
    ordered: Bools  # neighbours in the list are alike

    @classmethod
    def of_intervals(cls, low: Any, high: Any, longest_step: float = np.inf) -> "Domain":
        low, high = np.atleast_1d(np.asarray(low, float), np.asarray(high, float))
        step, every = np.minimum((high - low) / 4, longest_step), np.ones(len(low), bool)
        return cls(low, high, step, ~every, every)

    @classmethod
    def joined(cls, domains: Sequence["Domain"]) -> "Domain":
        return cls(*map(np.concatenate, zip(*domains, strict=True)))

    @classmethod
    def of_lists(cls, *lengths: int, ordered: bool = True) -> "Domain":
        one = np.ones(len(lengths))
        return cls(0 * one, np.array(lengths) - one, one, one > 0, np.full(len(one), ordered))


class Costs(NamedTuple):
    """Capital by what it buys; and energy, in units of the criterion, where the choice itself prices it."""

    pumps: float = 0.0
    storage: float = 0.0
    valves: float = 0.0
    energy: float = 0.0


class Description(NamedTuple):
    """A choice for the reports, which put the amounts into the user's units."""

    element: str  # such as "pump"
    wording: str  # such as "head {head} at {flow}"
    amounts: Amounts
    facts: Mapping[str, Any] = {}  # more for the JSON


def literal(text: str) -> str:
    """The user's text, fit to stand in a wording."""
    return text.replace("{", "{{").replace("}", "}}")


@dataclass(frozen=True, kw_only=True)
class Choice:
    """A change to the network, in SI. Its writer puts it into a file, and into an open simulation."""

    index: int  # of its node or link
    is_operation: ClassVar[bool] = False  # it acts over time, so a frozen step has it already

    @property
    def is_bypass(self) -> bool:
        """Whether its link gives way to one that loses no head."""
        return False


_Choice = TypeVar("_Choice", bound=Choice)


@dataclass(frozen=True, kw_only=True)
class Decision(ABC, Generic[_Choice]):
    id: str  # of its node or link
    index: int
    is_optional: bool = False  # the first number of a value then says whether it is built

    @property
    @abstractmethod
    def name(self) -> str:
        """For messages, as in "the head of pump P1"."""

    @property
    @abstractmethod
    def domain(self) -> Domain: ...

    @property
    @abstractmethod
    def present(self) -> Floats:
        """The value nearest to what the file has."""

    @property
    @abstractmethod
    def safest(self) -> Floats:
        """The value most likely to meet the limits, whatever it costs."""

    @abstractmethod
    def choice(self, value: Floats) -> _Choice: ...

    @abstractmethod
    def value(self, choice: _Choice) -> Floats: ...

    @abstractmethod
    def costs(self, choice: _Choice) -> Costs: ...

    @abstractmethod
    def shown(self, network: Network, duties: Duties) -> _Choice:
        """The choice that a finished design shows, so that it can be priced."""

    @abstractmethod
    def described(self, choice: _Choice) -> Description: ...

    def offers(self, choice: _Choice) -> bool:
        """Whether a choice that was stored, or made in another scenario, is open here too."""
        value, domain = self.value(choice), self.domain
        return bool(((domain.low - 1e-6 <= value) & (value <= domain.high + 1e-6)).all())

    def is_underpriced(self, choice: _Choice, duties: Duties) -> bool:
        """Whether a choice that was made in another scenario does more here than its price allows for."""
        return False

    @property
    def may_bypass(self) -> bool:
        return False

    @property
    def is_schedule(self) -> bool:
        """Whether its numbers follow the hours of the day. The search has operators of its own for those."""
        return False

    def since(self, original: Any) -> "Decision[_Choice]":
        """Of a finished design: with what the same decision in the network before it tells of the choice."""
        return self

    def settled(self, choice: _Choice, duties: Duties) -> _Choice:
        """The choice with those numbers put right that follow from a simulation of it."""
        return choice

    def warnings(self, choice: _Choice) -> Iterator[str]:
        return iter(())

    def neighbours(self, value: Floats) -> Iterator[Floats]:
        """Values whose whole numbers differ a little; by default, in one of them."""
        _, high, _, whole, ordered = self.domain
        for k in np.flatnonzero(whole):
            near = np.clip(value[k] + np.array([-1, 1]), 0, high[k]) if ordered[k] else np.arange(high[k] + 1)
            for number in near[near != value[k]]:
                yield np.where(np.arange(len(value)) == k, number, value)
