"""Pipes, pumps and valves, with their initial status and leakage."""

import math
import re
from itertools import pairwise

from epaopt.epanet.inp.document import Row, keyword
from epaopt.epanet.inp.draft import Curve, Link, Name
from epaopt.epanet.inp.reader import Reader, RowFault, to_number
from epaopt.problem.network import Law, LinkKind

_SMOOTH = 1e-9  # a Darcy-Weisbach roughness of 0, which 2.2 takes and 2.3 refuses
_TINY = 1e-6  # EPANET's least step between the points of a pump curve
_STEEPEST_EXPONENT = 20
_PIPE_STATUSES = ("OPEN", "CLOSED", "CV")
_VALVES = [kind.name for kind in LinkKind if kind >= LinkKind.PRV]
_LEADING_NUMBER = re.compile(rb"[-+]?\d{1,18}")


def read_link(reader: Reader, row: Row) -> None:
    kind, read = _READERS[row.section]
    draft, link = reader.draft, Link(row.words[0], row.line, kind)
    if link.id in draft.link_index:
        other = draft.links[draft.link_index[link.id]].line + 1
        reader.fault_in(
            row, f"duplicate ID: line {other} defines a link of that name too. Rename or delete one."
        )
    else:
        reader.check_id(row)
        draft.link_index[link.id] = len(draft.links)
    draft.links.append(link)
    reader.need(row, "ID, start node, end node")
    link.start, link.end = _end(reader, row, 1), _end(reader, row, 2)
    if link.start == link.end >= 0:
        reader.fault_in(row, f"it starts and ends at node {reader.show(row.words[1])}. Correct one end.")
    read(reader, row, link)


def _end(reader: Reader, row: Row, field: int) -> int:
    try:
        return reader.node(row, field)
    except RowFault as fault:
        reader.fault_in(row, str(fault))
        return -1


def _read_pipe(reader: Reader, row: Row, link: Link) -> None:
    reader.need(row, "ID, start node, end node, length, diameter, roughness")
    link.length = reader.number(row, 3, "length", "positive")
    link.diameter = reader.number(row, 4, "diameter", "positive")
    may_be_smooth = reader.draft.settings.law is Law.DARCY_WEISBACH
    link.roughness = (
        reader.number(row, 5, "roughness", "not negative" if may_be_smooth else "positive") or _SMOOTH
    )
    count = len(row.words)
    if count > 8 and not reader.is_newer:
        if to_number(row.words[6]) != 0 or not keyword(row.words[7], "OPEN"):
            reader.warn(
                row.line,
                "EPANET 2.2 ignores the minor loss and status of a pipe row with more than 8 fields, and so "
                "does epaopt. Put a semicolon before the extra fields of such rows.",
            )
    elif count > 6:
        status = keyword(row.words[6], *_PIPE_STATUSES) if count == 7 else None
        if status is None:
            link.minor_loss = reader.number(row, 6, "minor loss coefficient", "not negative")
            status = reader.choice(row, 7, "status", *_PIPE_STATUSES) if count > 7 else "OPEN"
        if status == "CV":
            link.kind = LinkKind.CHECK_VALVE_PIPE
        elif status == "CLOSED":
            link.status = "CLOSED"
        reader.draft.needs_epanet23 |= count > 8 and (status != "OPEN" or link.minor_loss > 0)


def _read_pump(reader: Reader, row: Row, link: Link) -> None:
    link.setting = 1.0
    if len(row.words) > 3 and to_number(row.words[3]) is not None:
        _read_old_pump(reader, row, link)
    else:
        for field in range(4, len(row.words), 2):
            match reader.choice(row, field - 1, "keyword", "HEAD", "POWER", "SPEE", "PATT"):
                case "HEAD":
                    link.curve = reader.curve(row, field, "head")
                case "POWER":
                    link.power = reader.number(row, field, "power", "positive")
                case "SPEE":
                    link.setting = reader.number(row, field, "speed", "not negative")
                case _:
                    link.pattern = reader.pattern(row, field)
    if link.power:
        return
    if link.curve is None:
        raise RowFault("it has neither a curve nor a power. Add HEAD and a curve's ID, or POWER and a value.")
    curve = reader.draft.curves[link.curve.position]
    if not is_pump_curve(curve.points):
        raise RowFault(
            f"curve {reader.show(curve.id)} is no pump curve. Give it heads that fall as the flow rises."
        )


def _read_old_pump(reader: Reader, row: Row, link: Link) -> None:
    """Rows of EPANET 1 hold a power, or head and flow, or a shut-off head and two such pairs."""
    match [reader.number(row, field, "curve value", "not negative") for field in range(3, len(row.words))]:
        case [power]:
            link.power = power
        case [head, flow]:
            link.curve = reader.add_curve(Curve(link.id, "head", [(flow, head)]))
        case [shut_off, head, flow, last_head, last_flow, *_]:
            points = [(0.0, shut_off), (flow, head), (last_flow, last_head)]
            link.curve = reader.add_curve(Curve(link.id, "head", points))


def is_pump_curve(points: list[tuple[float, float]]) -> bool:
    if len(points) == 1:
        return min(points[0]) >= 3 * _TINY
    if len(points) != 3 or points[0][0] != 0:
        return all(after[1] < before[1] for before, after in pairwise(points))
    (_, shut_off), (flow, head), (last_flow, last_head) = points
    if min(shut_off, shut_off - head, head - last_head, flow, last_flow - flow) < _TINY:
        return False
    rise = math.log((shut_off - last_head) / (shut_off - head))
    return 0 < rise <= _STEEPEST_EXPONENT * math.log(last_flow / flow)


def _read_valve(reader: Reader, row: Row, link: Link) -> None:
    reader.need(row, "ID, start node, end node, diameter, type, setting")
    link.diameter = reader.number(row, 3, "diameter", "positive")
    link.kind = LinkKind[reader.choice(row, 4, "type", *_VALVES)]
    if len(row.words) > 6:
        link.minor_loss = reader.number(row, 6, "minor loss coefficient", "not negative")
    if link.kind == LinkKind.GPV:
        link.curve = reader.curve(row, 5, "loss")
        return
    link.setting, link.status = reader.number(row, 5, "setting"), "ACTIVE"
    if link.kind == LinkKind.PCV:
        reader.draft.needs_epanet23 = True
        reader.draft.beyond_wntr.add("positional control valves")
        if len(row.words) > 7:
            link.curve = reader.curve(row, 7, "valve")


_READERS = {
    "PIPES": (LinkKind.PIPE, _read_pipe),
    "PUMPS": (LinkKind.PUMP, _read_pump),
    "VALVES": (LinkKind.TCV, _read_valve),
}


def read_status(reader: Reader, row: Row) -> None:
    reader.need(row, "link, status")
    status = keyword(row.words[-1], "OPEN", "CLOSED")
    value = 0.0 if status else reader.number(row, len(row.words) - 1, "status or setting", "not negative")
    if len(row.words) > 2:
        links = [
            link for link in reader.draft.links if link.line < row.line and in_range(link.id, *row.words[:2])
        ]
    else:
        links = [reader.draft.links[reader.link(row, 0)]]
        refuse_unswitchable(reader, links[0], is_setting=status is None)
    for link in links:
        if link.kind == LinkKind.PUMP and status != "CLOSED":
            link.setting = 1.0 if status else value
            link.status = "OPEN" if link.setting else "CLOSED"
        elif status and link.kind != LinkKind.CHECK_VALVE_PIPE:
            link.status = "OPEN" if status == "OPEN" else "CLOSED"
        elif link.kind > LinkKind.PUMP and link.kind != LinkKind.GPV:
            link.status, link.setting = "ACTIVE", value


def refuse_unswitchable(reader: Reader, link: Link, is_setting: bool) -> None:
    name = reader.show(link.id)
    if link.kind == LinkKind.CHECK_VALVE_PIPE:
        raise RowFault(f"pipe {name} has a check valve, which cannot be switched. Delete the row or the CV.")
    if link.kind == LinkKind.GPV and is_setting:
        raise RowFault(f"valve {name} is a GPV, which takes no setting. Use OPEN or CLOSED.")


def in_range(name: bytes, first: bytes, last: bytes) -> bool:
    """EPANET compares IDs as numbers where both ends of the range start with one."""
    own, low, high = (int(n[0]) if (n := _LEADING_NUMBER.match(word)) else 0 for word in (name, first, last))
    return low <= own <= high if low > 0 and high > 0 else first <= name <= last


def read_leakage(reader: Reader, row: Row) -> None:
    reader.need(row, "pipe, leak area, leak expansion")
    link = reader.link(row, 0)
    area = reader.number(row, 1, "leak area", "not negative")
    expansion = reader.number(row, 2, "leak expansion", "not negative")
    reader.draft.newer_lines.add(row.line)
    if (area or expansion or reader.draft.leakage) and reader.draft.links[link].kind <= LinkKind.PIPE:
        reader.draft.leakage.append((Name("L", link), area, expansion))
        reader.draft.beyond_wntr.add("leakage")
        reader.draft.needs_epanet23 = True
