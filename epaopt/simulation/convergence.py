"""When EPANET's solver may stop."""

from dataclasses import astuple, dataclass, replace
from typing import Self

from epaopt.epanet.toolkit.library import Option, Project

_OPTIONS = Option.ACCURACY, Option.TRIALS, Option.HEAD_ERROR
_TRIALS = 80  # a run that needs more is repeated at the file's own accuracy and trials
STATIC_ACCURACY, STATIC_HEAD_ERROR = 0.1, 1e-4  # the latter in the file's unit of length


@dataclass(frozen=True)
class Convergence:
    accuracy: float
    trials: float
    head_error: float  # 0 for no limit

    @classmethod
    def read(cls, project: Project) -> Self:
        return cls(*(project.real("getoption", option) for option in _OPTIONS))

    def write(self, project: Project) -> None:
        for option, value in zip(_OPTIONS, astuple(self), strict=True):
            project.call("setoption", option, float(value))

    def at(self, accuracy: float) -> Self:
        return replace(self, accuracy=accuracy, trials=_TRIALS)

    def for_static_head(self) -> Self:
        """With next to no flow, its relative change is rounding noise, so the heads must decide."""
        return replace(self, accuracy=STATIC_ACCURACY, trials=_TRIALS, head_error=STATIC_HEAD_ERROR)
