"""What may be done to each pipe: the study's default, then its [[pipe_rules]], then the pipes table."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from epaopt.config.catalog_columns import ROUGHNESS_NAMES
from epaopt.config.currency import PRICED_LENGTH
from epaopt.config.headers import Column
from epaopt.config.names import folded, link_named, pipe_named, pipes_named, tag_in, tagged, tank_named
from epaopt.config.options import ACTIONS, PipeRule
from epaopt.config.quantities import DIAMETER, Quantity, to_si
from epaopt.config.roughness import ROUGHNESS, parse_roughness
from epaopt.config.sheets import TableSource
from epaopt.config.study import PipeRuleSection, Study
from epaopt.config.tables import Layout, Table, TableRow
from epaopt.problem.network import LinkKind, Network
from epaopt.problem.units import FOOT
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, listed, nearest, quoted

_SAME_DIAMETER = 1e-4  # relative: 6 in is 152.4 mm
_PRESENT = "(?:present|current|existing) (?:diameter|size)"
PIPE = Column("pipe", r"(?:pipe|link)s?(?: ?(?:id|name|no|number))?")
_ID = Column("id", "id|name")
TAG = Column("tag", "tags?")
PRESENT = Column("present_diameter_mm", _PRESENT, DIAMETER)
MIN_PRESENT = Column("min_present_diameter_mm", f"min(?:imum)? {_PRESENT}", DIAMETER)
MAX_PRESENT = Column("max_present_diameter_mm", f"max(?:imum)? {_PRESENT}", DIAMETER)
ACTION = Column("action", "actions?")
_CHANGES = {
    "group": Column("group", "groups?(?: id| name)?"),
    "material": Column("new_material", "new material"),
    "min_diameter": Column("min_diameter_mm", "min(?:imum)? (?:diameter|dia|size)", DIAMETER),
    "max_diameter": Column("max_diameter_mm", "max(?:imum)? (?:diameter|dia|size)", DIAMETER),
    "clean_price": Column("clean_cost_per_m", "clean(?:ing)? (?:cost|price)", PRICED_LENGTH, is_price=True),
    "clean_roughness": Column("clean_roughness", f"clean(?:ed|ing)? (?:{ROUGHNESS_NAMES})", ROUGHNESS),
}
_SELECTORS = (PIPE, _ID, TAG, PRESENT, MIN_PRESENT, MAX_PRESENT)
_LAYOUT = Layout((*_SELECTORS, ACTION, *_CHANGES.values()), (_SELECTORS, (ACTION, *_CHANGES.values())))


@dataclass(frozen=True)
class _Change:
    links: list[int]
    fields: dict[str, Any]  # of PipeRule; None leaves one as it is


def pipe_rules(study: Study, network: Network) -> dict[int, PipeRule]:
    """The rule of every pipe. A later entry overrides an earlier one, key by key."""
    rules = _defaults(study, network)
    changes: list[_Change] = []
    with Faults() as faults:
        for position, section in enumerate(study.pipe_rules):
            with faults.caught():
                changes.append(_from_section(section, network, f"pipe_rules.{position}"))
        if study.pipes is not None:
            changes += _from_table(study.pipes, network)
    for change in changes:
        fields = {name: value for name, value in change.fields.items() if value is not None}
        changed = {rule: replace(rule, **fields) for rule in {rules[link] for link in change.links}}
        rules.update({link: changed[rules[link]] for link in change.links})
    for link in _going_with_tanks(study, network):
        if link in rules and rules[link].action == "size" and not rules[link].group:
            rules[link] = replace(rules[link], action="optional")
    return rules


def _going_with_tanks(study: Study, network: Network) -> Iterator[int]:
    """The only pipe of a tank that may not be bought. Of two, a design could lay the outlet alone."""
    links = network.links
    for tank in (one for one in study.tanks if one.optional and one.price_curve and not one.keep):
        node = tank_named(tank.id, network, "tanks")
        own = np.flatnonzero((links.start == node) | (links.end == node)).tolist()
        if len(own) == 1 and links.kind[own[0]] == LinkKind.PIPE and not links.switched[own[0]]:
            yield own[0]


def doubts_about_pipes(study: Study, network: Network) -> list[str]:
    """A table that was to keep some pipes as they are, and lost its rows, would have them all resized."""
    if study.pipes is None or not (table := Table(study.pipes, _LAYOUT, network)).is_empty:
        return []
    return [
        f"{table.name}: has a header but no rows, so it sets no pipe's action. Add rows, or leave it out."
    ]


def inherited_rules(
    study: Study, design: Network, original: Network, earlier: dict[int, PipeRule]
) -> dict[int, PipeRule]:
    """Conditions speak of the original, so a design takes its rules. What was added takes its pipe's."""
    rules, links = _defaults(study, design), design.links
    kept = {link: earlier.get(original.links.index.get(links.ids[link], -1)) for link in rules}
    by_ends, by_joint = {}, {}
    for link, rule in kept.items():
        if rule is not None:
            rules[link], start, end = rule, links.start[link], links.end[link]
            by_ends[start, end] = rule
            if design.nodes.is_joint[end]:
                by_joint[end] = rule
    for link in (link for link, rule in kept.items() if rule is None):
        start, end = links.start[link], links.end[link]
        if parent := by_ends.get((start, end)) or by_joint.get(start):
            rules[link] = replace(parent, group="")
    return rules


def _defaults(study: Study, network: Network) -> dict[int, PipeRule]:
    least = _diameter(study.min_diameter, network, "min_diameter")
    default = PipeRule(action=study.default_action, min_diameter=least or 0.0)
    return dict.fromkeys(np.flatnonzero(network.links.is_pipe).tolist(), default)


def _diameter(value: Quantity | None, network: Network, name: str) -> float | None:
    diameter = None if value is None else to_si(value, DIAMETER, network, name)
    if diameter is not None and diameter < 0:
        raise InputError(f"{name}: {quoted(value)} is negative. Write 0 or more.")
    return diameter


def _from_section(section: PipeRuleSection, network: Network, place: str) -> _Change:
    def diameter(key: str) -> float | None:
        return _diameter(getattr(section, key), network, f"{place}.{key}")

    present = diameter("present_diameter"), diameter("min_present_diameter"), diameter("max_present_diameter")
    named = None
    if section.pipes is not None and section.pipes != ("all",):
        named = [link for name in section.pipes for link in pipes_named(name, network, f"{place}.pipes")]
    if None not in (section.clean_cost_per_m, section.clean_cost_per_ft):
        raise InputError(f"{place}: has both clean_cost_per_m and clean_cost_per_ft. Keep one.")
    per_foot, roughness = section.clean_cost_per_ft, section.clean_roughness
    fields = {
        "action": section.action,
        "group": section.group,
        "material": section.new_material,
        "min_diameter": diameter("min_diameter"),
        "max_diameter": diameter("max_diameter"),
        "clean_price": section.clean_cost_per_m if per_foot is None else per_foot / FOOT,
        "clean_roughness": None if roughness is None else parse_roughness(roughness, network, place),
    }
    return _Change(_select(network, place, named, section.tag, *present), fields)


def _from_table(source: TableSource, network: Network) -> list[_Change]:
    """Rows that name a pipe come last, so that they override those that choose by tag or diameter."""
    table = Table(source, _LAYOUT, network)
    by_choice: list[_Change] = []
    by_id: dict[int, tuple[_Change, int]] = {}

    def take(record: TableRow) -> None:
        name, fields = record.text(PIPE if PIPE in table.headings else _ID), _fields(record)
        is_tag = tag_in(name, network.links) is not None
        if name and not is_tag and (name not in ("all", "*") or name in network.links.index):
            link = link_named(name, network, record.place)
            if fields["action"] != "fixed" or network.links.is_pipe[link]:
                change = _Change([pipe_named(name, network, record.place)], fields)
                first, line = by_id.setdefault(link, (change, record.line))
                if first != change:
                    raise record.fault(f"pipe {quoted(name)} is also on line {line}. Keep one of the rows.")
            return
        tag, present = (
            record.text(TAG),
            [record.number(column) for column in (PRESENT, MIN_PRESENT, MAX_PRESENT)],
        )
        if not name and not tag and present == [None] * 3:
            raise record.fault("names no pipe, tag or present diameter. Fill one in, or remove the row.")
        named = pipes_named(name, network, record.place) if is_tag else None
        by_choice.append(_Change(_select(network, record.place, named, tag or None, *present), fields))

    table.read(take)
    return by_choice + [change for change, _ in by_id.values()]


def _fields(record: TableRow) -> dict[str, Any]:
    action = "_".join(folded(record.text(ACTION)).replace("-", " ").split())
    if action and action not in ACTIONS:
        raise record.fault(
            f"unknown action {quoted(record.text(ACTION))}.{nearest(action, ACTIONS)} "
            f"Write {listed(ACTIONS, 'or')}."
        )
    fields: dict[str, Any] = {"action": action or None}
    for name, column in _CHANGES.items():
        fields[name] = record.number(column) if column.kind else record.text(column) or None
        if column.kind and (fields[name] or 0) < 0:
            raise record.fault(f"{column.header} {quoted(record.text(column))} is negative. Write 0 or more.")
    return fields


def _select(
    network: Network,
    place: str,
    named: list[int] | None,
    tag: str | None,
    diameter: float | None,
    least: float | None,
    most: float | None,
) -> list[int]:
    links = network.links
    chosen = links.is_pipe.copy()
    if named is not None:
        chosen &= np.isin(np.arange(len(links)), named)
    if tag is not None:
        chosen &= np.isin(np.arange(len(links)), tagged(tag, links, links.is_pipe, "pipe", place))
    for low, high in ((diameter, diameter), (least, most)):
        chosen &= links.diameter >= (low or 0.0) * (1 - _SAME_DIAMETER)
        chosen &= links.diameter <= (inf if high is None else high) * (1 + _SAME_DIAMETER)
    if not chosen.any():
        sizes = [f"{size:g}" for size in np.unique(links.diameter[links.is_pipe]) / network.units.diameter]
        unit = DIAMETER.unit_of(network.units)
        raise InputError(f"{place}: chooses no pipe. The network's diameters are {listed(sizes)} {unit}.")
    return np.flatnonzero(chosen).tolist()
