"""A design in terms of IDs and sizes, to be stored, or tried in a scenario with other options."""

from collections import Counter
from operator import itemgetter
from typing import Any, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from epaopt.problem.decisions.base import Choice, Decision
from epaopt.problem.design import Design, Split
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem

_HEAD_FIELDS = ("kind", "id", "head", "flow")


class Layout(BaseModel):
    """A piece of work reads "keep", "clean", or "new" or "parallel" and a size: "new 254mm PVC"."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    pipes: dict[str, str]  # by ID, the work on those that are not kept
    splits: dict[str, tuple[str, float]] = {}  # the work on the last piece, and its share
    lifts: tuple[tuple[Literal["pump", "reservoir"], str, float, float], ...] = ()  # chosen heads
    choices: tuple[dict[str, Any], ...] = ()  # any other choice: its ID and its fields


def layout_of(problem: Problem, design: Design) -> Layout:
    work, names = _work(problem)
    ids = problem.network.links.ids
    taken = (names[code] for code in chosen(work, design.option))
    entries = list(map(_entry, problem.decisions, design.choices))
    return Layout(
        pipes={pipe: name for pipe, name in zip(ids, taken, strict=True) if name != "keep"},
        splits={
            ids[link]: (names[work[link, split.option]], split.share) for link, split in design.splits.items()
        },
        lifts=tuple(itemgetter(*_HEAD_FIELDS)(entry) for entry in entries if entry.keys() == {*_HEAD_FIELDS}),
        choices=tuple(entry for entry in entries if entry.keys() != {*_HEAD_FIELDS}),
    )


def design_of(problem: Problem, layout: Layout) -> Design | None:
    """None unless the problem offers every choice that the layout makes."""
    links, options = problem.network.links, problem.options
    work, names = _work(problem)
    codes = {name: code for code, name in enumerate(names)}
    if not layout.pipes.keys() | layout.splits.keys() <= links.index.keys():
        return None
    fits = work == np.array([codes.get(layout.pipes.get(pipe, "keep"), -1) for pipe in links.ids])[:, None]
    option, splits = fits.argmax(axis=1), {}
    for pipe, (name, share) in layout.splits.items():
        link = links.index[pipe]
        (found,) = np.nonzero(work[link] == codes.get(name, -1))
        if not (problem.split and options.may_be_split[link] and len(found) and 0 < share < 1):
            return None
        splits[link] = Split(int(found[0]), share)
    choices = _choices(problem, layout)
    if choices is None or not fits.any(axis=1).all() or (option != option[options.group]).any():
        return None
    return Design(option, splits, choices)


def _work(problem: Problem) -> tuple[np.ndarray, list[str]]:
    """A code for each option, and the name of each code. Price and roughness may vary by scenario."""
    seen, sizes = Counter[str](), [""]
    for size in problem.catalog.sizes:
        rating = f"class {size.pressure_class:.6g}m" if np.isfinite(size.pressure_class) else ""
        name = " ".join(filter(None, [f"{size.diameter * 1e3:.8g}mm", size.material, rating]))
        seen[name] += 1
        sizes.append(f" {name}" + f" #{seen[name]}" * (seen[name] > 1))
    options = problem.options
    names = [action.name.lower() + size for action in Action for size in sizes]
    return options.action.astype(int) * len(sizes) + options.size + 1, names


def _choices(problem: Problem, layout: Layout) -> tuple[Choice, ...] | None:
    entries = [*(dict(zip(_HEAD_FIELDS, head, strict=True)) for head in layout.lifts), *layout.choices]
    choices = []
    for decision in problem.decisions:
        read = (_read(decision, entry) for entry in entries if entry.get("id") == decision.id)
        if (choice := next(filter(None, read), None)) is None:
            return None
        choices.append(choice)
    return tuple(choices) if len(choices) == len(entries) else None


def _entry(decision: Decision, choice: Choice) -> dict[str, Any]:
    return {
        "id": decision.id,
        **TypeAdapter(type(choice)).dump_python(choice, mode="json", exclude={"index"}),
    }


def _read(decision: Decision, entry: dict[str, Any]) -> Choice | None:
    """None if the entry belongs to another kind of decision, or lies outside this one's domain."""
    sample = decision.choice(decision.present)
    if entry.keys() != _entry(decision, sample).keys():
        return None
    try:
        choice = TypeAdapter(type(sample)).validate_python(entry | {"index": decision.index})
    except ValidationError:
        return None
    return choice if decision.offers(choice) else None
