"""The pipe sizes on offer."""

from dataclasses import dataclass, field
from math import inf


@dataclass(frozen=True, kw_only=True)
class Size:
    diameter: float  # inside, m
    price: float  # per metre
    roughness: float | None = None  # as in Links.roughness; None takes that of the pipe in the file
    nominal_diameter: float | None = None
    material: str = ""
    pressure_class: float = inf  # the highest pressure that it may see, as head in m
    class_name: str = field(default="", compare=False)  # as the supplier has it, such as "PN6"


@dataclass(frozen=True)
class Catalog:
    sizes: tuple[Size, ...]  # by rising diameter
    relative_prices: bool = False  # the standard series that stands in when the user gives none
    currency: str = ""
    doubts: tuple[str, ...] = field(default=(), compare=False)  # about how its table was read
