"""The settings of `lp`, `lpg` and the two baselines, in SI."""

from dataclasses import dataclass, field

Range = tuple[float, float]


@dataclass(frozen=True, kw_only=True)
class LpSettings:
    transport_exponent: float = 2.0
    economic_velocity: Range | None = None  # limits the candidate sizes
    economic_factor: Range | None = None  # likewise, by Sarbu's factor E
    price_exponent: float | None = None  # of the price law a + b D^alpha; None fits it to the catalogue
    spread_outflow: dict[int, float] = field(default_factory=dict)  # by pipe; half is in each end's demand
    pressure_recovery: float = 0.0  # the velocity coefficient alpha0; 0 counts no recovery


@dataclass(frozen=True, kw_only=True)
class LpgSettings:
    flows: dict[int, float] = field(default_factory=dict)  # to start from, by link, in the file's loading
    gradient_range: Range | None = None  # limits the candidate sizes
    candidates: dict[int, tuple[int, ...]] = field(default_factory=dict)  # by pipe, catalogue positions
    step: float | None = None  # the first; None takes a share of the demand
    least_step: float | None = None
    step_growth: float = 1.5  # after the cost fell
    step_reduction: float = 0.5  # after it rose
    iterations: int = 100
    quindry: bool = True


@dataclass(frozen=True, kw_only=True)
class VelocitySettings:
    velocity: float = 1.0


@dataclass(frozen=True, kw_only=True)
class MoshninSettings:
    economic_factor: float | None = None  # None takes the one whose design is cheapest
    price_exponent: float | None = None
