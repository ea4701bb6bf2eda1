"""The types of a study's values, and pydantic's findings in our own words."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    ValidationError,
)

from epaopt.config.quantities import LARGEST, Quantity
from epaopt.optimization import NAMES
from epaopt.support.errors import InputError
from epaopt.support.wording import MOST_FAULTS, listed, nearest, quoted

_Model = TypeVar("_Model", bound=BaseModel)
_WANTED = {
    "bool": "true or false",
    "int": "a whole number",
    "float": "a plain number, with a decimal point and no separators, symbols or words",
    "finite": "a finite number",
    "string": "text in quotes",
    "path": "a file's path",
    "tuple": "a list; in a study file, a list of tables has double brackets, as in [[cases]]",
    "dict": "a table of keys",
    "model": "a table of keys",
}


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def _measure(value: Any) -> Quantity:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, Real) or not -LARGEST < value < LARGEST:  # type: ignore[operator]
        raise ValueError("write a number with its unit, in quotes")
    return float(value)


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("write a number")
    return value


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Integral) or not str(value).strip():
        raise ValueError("write a name in quotes")
    return str(value).strip()


def _ids(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = [part for part in value.split(",") if part.strip()]
    if isinstance(value, Mapping) or not isinstance(value, Iterable):
        value = [value]
    return tuple(dict.fromkeys(map(_name, value)))


def _pairs(value: Any) -> Any:
    """On the command line a table is written A=1.3,B=2."""
    if not isinstance(value, str):
        return value
    pairs = [part.rpartition("=") for part in value.split(",") if part.strip()]
    if not all(equals for _, equals, _ in pairs):
        raise ValueError("write names with their factors, as in tag:NORTH=1.3,J-12=2")
    return {name: factor for name, _, factor in pairs}


def _method(value: str) -> str:
    if value not in NAMES:
        raise ValueError(f"write {listed(NAMES, 'or')}.{nearest(value, NAMES)}")
    return value


Measure = Annotated[Quantity, PlainValidator(_measure)]
Amount = Annotated[float, BeforeValidator(_number), Field(ge=0, lt=LARGEST)]
Factor = Annotated[float, BeforeValidator(_number), Field(gt=0, le=1e6)]
Whole = Annotated[int, BeforeValidator(_number)]
Name = Annotated[str, PlainValidator(_name)]
Ids = Annotated[tuple[str, ...], PlainValidator(_ids)]  # or the one word "all"
Factors = Annotated[dict[Name, Annotated[Amount, Field(le=1e6)]], BeforeValidator(_pairs)]
Method = Annotated[str, AfterValidator(_method)]


def validated(
    model: type[_Model], values: Any, place: str, within: str = "", top_keys: Sequence[str] = ()
) -> _Model:
    """`within` is the table that holds the values, and `top_keys` are the keys outside all tables."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A union reports one fault for each of its members; the first will do.
        messages: dict[str, str] = {}
        for fault in error.errors():
            path, keys = _follow(model, fault["loc"])
            key = ".".join(filter(None, [within, *path]))
            allowed = keys if within or len(path) > 1 else top_keys
            messages.setdefault(key, _message(fault, key, allowed, top_keys))
        start = f"{place}: " if place else ""
        raise InputError(*[start + message for message in messages.values()][:MOST_FAULTS]) from None


def _follow(model: type[BaseModel], location: Sequence[int | str]) -> tuple[list[str], list[str]]:
    """The keys that lead to a fault, and those allowed in the table where it lies."""
    path: list[str] = []
    inner: type[BaseModel] | None = model
    keys: dict[str, Any] = {}
    for step in location:
        if inner is None:
            break
        path.append(str(step))
        if isinstance(step, str):
            keys = {field.alias or name: field.annotation for name, field in inner.model_fields.items()}
            inner = _model_in(keys.get(step))
    return path, list(keys)


def _model_in(annotation: Any) -> type[BaseModel] | None:
    if not get_args(annotation):
        return annotation if isinstance(annotation, type) and issubclass(annotation, BaseModel) else None
    return next(filter(None, map(_model_in, get_args(annotation))), None)


def _message(fault: Mapping[str, Any], key: str, allowed: Sequence[str], top_keys: Sequence[str]) -> str:
    kind, value = fault["type"], quoted(fault["input"])
    if kind in ("extra_forbidden", "invalid_key"):
        name = key.rpartition(".")[2]
        hint = nearest(name, allowed) or f" The keys here are {listed(allowed, most=16)}."
        if name in top_keys:
            hint = f" In a study file, {name} must stand above the first table."
        return f"unknown key {quoted(key)}.{hint}"
    if kind == "missing":
        return f"{key} is missing or incomplete. Give it."
    if kind == "literal_error":
        expected = fault["ctx"]["expected"]
        hint = nearest(str(fault["input"]), expected.split("'")[1::2])
        return f"{key}: {value} is not allowed. Write {expected}.{hint}"
    wanted = _WANTED.get(kind.partition("_")[0])
    advice = (
        f"write {wanted}" if wanted else fault["msg"].removeprefix("Value error, ").replace("Input", "it", 1)
    )
    return f"{key}: {value} will not do; {advice[0].lower()}{advice[1:]}" + (
        "" if advice[-1] in ".?" else "."
    )
