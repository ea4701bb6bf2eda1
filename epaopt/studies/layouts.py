"""A design in terms of IDs and sizes, to be stored, or tried in a scenario with other options."""

from collections import Counter
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict

from epaopt.problem.decisions.head import HeadChoice
from epaopt.problem.design import Design, Split
from epaopt.problem.options import Action, chosen
from epaopt.problem.problem import Problem


class Layout(BaseModel):
    """A piece of work reads "keep", "clean", or "new" or "parallel" and a size: "new 254mm PVC"."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    pipes: dict[str, str]  # by ID, the work on those that are not kept
    splits: dict[str, tuple[str, float]] = {}  # the work on the last piece, and its share
    lifts: tuple[tuple[Literal["pump", "reservoir"], str, float, float], ...] = ()  # with ID, head and flow


def layout_of(problem: Problem, design: Design) -> Layout:
    work, names = _work(problem)
    ids = problem.network.links.ids
    taken = (names[code] for code in chosen(work, design.option))
    return Layout(
        pipes={pipe: name for pipe, name in zip(ids, taken, strict=True) if name != "keep"},
        splits={
            ids[link]: (names[work[link, split.option]], split.share) for link, split in design.splits.items()
        },
        lifts=tuple(
            (lift.kind, _name_of(problem, lift.kind, lift.index), lift.head, lift.flow)
            for lift in design.heads
        ),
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
    lifts = _lifts(problem, layout)
    if lifts is None or not fits.any(axis=1).all() or (option != option[options.group]).any():
        return None
    return Design(option, splits, lifts)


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


def _lifts(problem: Problem, layout: Layout) -> tuple[HeadChoice, ...] | None:
    given, lifts = {(kind, name): duty for kind, name, *duty in layout.lifts}, []
    for decision in problem.heads:
        duty = given.pop((decision.kind, _name_of(problem, decision.kind, decision.index)), None)
        if duty is None or not decision.lowest - 1e-6 <= duty[0] <= decision.highest + 1e-6:
            return None
        lifts.append(HeadChoice(kind=decision.kind, index=decision.index, head=duty[0], flow=duty[1]))
    return None if given else tuple(lifts)


def _name_of(problem: Problem, kind: str, index: int) -> str:
    return (problem.network.links if kind == "pump" else problem.network.nodes).ids[index]
