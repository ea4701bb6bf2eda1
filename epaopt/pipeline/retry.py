"""The arguments that turn a command without a design into one with a design. Each proposal is simulated."""

from collections.abc import Collection, Iterator, Mapping

import numpy as np

from epaopt.config.build import Built, build
from epaopt.pipeline.fallback import Fallback
from epaopt.pipeline.validating import holds, prepared
from epaopt.problem.design import Design
from epaopt.problem.options import Action
from epaopt.support.errors import EpaoptError, InputError
from epaopt.validation.automatic_limits import has_placeholders

Settings = Mapping[str, str | bool]
_ROUNDING = 1.1  # a pipe up to this much wider than the largest on offer is of that size


class RetryError(InputError):
    """Bad input that more arguments would mend."""

    retry_with: tuple[str, ...] | None = None


def refusal(message: str, built: Built, mended: Settings) -> RetryError:
    error = RetryError(message)
    error.retry_with = retry_with(built, mended=mended)
    return error


def retry_with(
    built: Built, missed: Collection[str] = (), mended: Settings | None = None
) -> tuple[str, ...] | None:
    """None if no arguments help. `missed` are the limits that failed; `mended` is needed in any event."""
    study, fallbacks = built.study, dict[object, tuple[Built, Fallback]]()
    needed = {**(mended or {}), **({} if study.method == "auto" else {"method": "auto"})}
    proposals = list(_proposals(built, missed))
    without_rules = [{**proposal, "buildable": False} for proposal in proposals if study.buildable]
    last_resort = None
    for proposal in sorted([*proposals, *without_rules], key=_gives_up) if without_rules else proposals:
        changes = {
            key: value for key, value in {**needed, **proposal}.items() if getattr(study, key) != value
        }
        if not changes:
            continue
        # --best-effort starts from the same limits, so its simulations are shared.
        key = tuple(change for change in changes.items() if change[0] != "best_effort")
        try:
            changed = study.with_values(changes)
            if key not in fallbacks:
                again = build(changed)
                fallbacks[key] = again, Fallback(prepared(again), again.file.network)
            design = _design(*fallbacks[key], changed.eases_limits, changed.best_effort)
        except EpaoptError:  # the proposal does not suit this study
            continue
        if design is None:
            continue
        arguments = tuple(word for key, value in changes.items() for word in _flag(key, value))
        is_largest = (design.option == fallbacks[key][1].problem.options.count - 1).all()
        if not (changed.best_effort and is_largest):  # limits eased to the largest pipes keep them all
            return arguments
        last_resort = last_resort or arguments
    return last_resort


def _proposals(built: Built, missed: Collection[str]) -> Iterator[Settings]:
    """From the one that gives up least."""
    no_worse: Settings = {"no_worse_than_today": True}
    best_effort: Settings = {**no_worse, "best_effort": True}
    keep: Settings = {"default_action": "replace"}
    yield {}
    if "min_velocity" in missed and built.study.min_velocity is not None:
        yield {"min_velocity": "0m/s"}
    may_keep = built.study.default_action == "size" and not has_placeholders(built.problem)
    keeping: list[Settings] = [keep, {**keep, **no_worse}] if may_keep else []
    if _outgrows_the_catalogue(built):
        yield from (*keeping[:1], no_worse, *keeping[1:], best_effort)
    else:
        yield from (no_worse, best_effort, *keeping)
    if may_keep:
        yield {**keep, **best_effort}


def _gives_up(proposal: Settings) -> tuple[bool, bool]:
    """Under rules of construction, going without them comes before anything worse than today."""
    return "best_effort" in proposal, "buildable" in proposal


def _outgrows_the_catalogue(built: Built) -> bool:
    options, links = built.problem.options, built.problem.network.links
    sized = (options.action == Action.NEW).all(axis=1)
    return bool(np.any(sized & (links.diameter > _ROUNDING * options.diameter.max(axis=1))))


def _design(built: Built, fallback: Fallback, eases: bool, best_effort: bool) -> Design | None:
    for design in fallback.passing():
        if holds(built.file, fallback.problem, design):
            return design
    eased = fallback.eased(best_effort) if eases else None
    return eased.design if eased and holds(built.file, eased.problem, eased.design) else None


def _flag(key: str, value: str | bool) -> list[str]:
    return [
        "--" + "no-" * (value is False) + key.replace("_", "-"),
        *([value] if isinstance(value, str) else []),
    ]
