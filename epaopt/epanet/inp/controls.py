"""Simple controls and rules."""

from epaopt.epanet.inp.document import Row, keyword
from epaopt.epanet.inp.draft import Amount, Link, Name, Quantity, Seconds, Statement, Token
from epaopt.epanet.inp.links import refuse_unswitchable
from epaopt.epanet.inp.reader import Reader, RowFault
from epaopt.epanet.inp.times import DAY, HOUR, read_hours
from epaopt.problem.network import LinkKind, NodeKind

_NODE_WORDS = ("NODE", "JUNC", "RESER", "TANK")
_LINK_WORDS = ("LINK", "PIPE", "PUMP", "VALVE")
_NODE_VARIABLES = ("DEMAND", "HEAD", "GRADE", "LEVEL", "PRESSURE", "FILLTIME", "DRAINTIME")
_QUANTITIES: dict[str, Quantity] = {"DEMAND": "flow", "FLOW": "flow", "PRESSURE": "pressure"}
_RELATIONS = {"=": "=", "<>": "<>", "<=": "<=", ">=": ">=", "<": "<", ">": ">"}
_RELATIONS |= {"IS": "=", "NOT": "<>", "BELOW": "<", "ABOVE": ">"}
_STATUSES = ("OPEN", "CLOSED", "ACTIVE")
_MAY_FOLLOW = {
    "IF": ("RULE",),
    "AND": ("IF", "THEN", "ELSE"),
    "OR": ("IF",),
    "THEN": ("IF",),
    "ELSE": ("THEN",),
    "PRIO": ("THEN", "ELSE"),
    "DISABLED": ("THEN", "ELSE", "PRIO"),
}


def read_control(reader: Reader, row: Row) -> None:
    draft = reader.draft
    reader.need(row, "LINK, ID, status, IF or AT, NODE or TIME, value")
    position = reader.link(row, 1)
    if keyword(row.words[-1], "DISABLED"):
        if not _reads_a_junction(reader, row):
            draft.needs_epanet23 = True
            return
        reader.warn(row.line, "EPANET obeys a DISABLED control on a junction's pressure. Delete the row.")
    action = _action_value(reader, row, 2, draft.links[position], "OPEN", "CLOSED")
    if clock := keyword(row.words[4], "TIME", "CLOCKTIME"):
        seconds = int(HOUR * read_hours(reader, row.words[5:7])) if len(row.words) <= 7 else 0
        condition: Statement = ("AT", clock, Seconds(seconds % DAY if clock == "CLOCKTIME" else seconds))
    else:
        condition = _node_condition(reader, row)
    draft.controls.append(("LINK", Name("L", position), action, *condition))
    draft.actions.setdefault(position, []).append(row.line)


def _reads_a_junction(reader: Reader, row: Row) -> bool:
    if keyword(row.words[4], "TIME", "CLOCKTIME"):
        return False
    return reader.draft.nodes[reader.node(row, 5)].kind == NodeKind.JUNCTION


def _node_condition(reader: Reader, row: Row) -> Statement:
    reader.need(row, "LINK, ID, status, IF, NODE, ID, ABOVE or BELOW, value")
    position, side = reader.node(row, 5), reader.choice(row, 6, "keyword", "ABOVE", "BELOW")
    node = reader.draft.nodes[position]
    reader.draft.switching_nodes.add(position)
    if node.kind == NodeKind.RESERVOIR:
        reader.draft.beyond_wntr.add("a control on a reservoir")
    level = Amount(reader.number(row, 7, "level"), "pressure" if node.kind == NodeKind.JUNCTION else "other")
    return "IF NODE", Name("N", position), side, level


def _action_value(reader: Reader, row: Row, field: int, link: Link, *statuses: str) -> str | Amount:
    status = keyword(row.words[field], *statuses)
    refuse_unswitchable(reader, link, is_setting=status is None)
    if status:
        return status
    may_be_negative = link.kind > LinkKind.PUMP and row.section == "CONTROLS"
    value = reader.number(row, field, "setting", "any" if may_be_negative else "not negative")
    if link.kind == LinkKind.PIPE:
        return "OPEN" if value else "CLOSED"
    return Amount(value, link.setting_quantity)


class _Rule:
    def __init__(self, label: bytes) -> None:
        self.label = label
        self.part = "RULE"
        self.clauses: list[Statement] = []
        self.nodes: set[int] = set()
        self.actions: list[tuple[int, int]] = []  # link and line
        self.priority = 0.0


def read_rules(reader: Reader) -> None:
    rules: list[_Rule] = []

    def read_row(reader: Reader, row: Row) -> None:
        word = reader.choice(row, 0, "keyword", "RULE", *_MAY_FOLLOW)
        if word == "RULE":
            rules.append(_Rule(row.words[-1]))
            if len(row.words) != 2:
                raise RowFault("a rule starts with RULE and a name without blanks, alone on their line.")
        elif not rules or rules[-1].part not in _MAY_FOLLOW[word]:
            raise RowFault(
                f"{reader.show(row.words[0])} is out of place. The order is RULE, IF, THEN, ELSE, PRIORITY."
            )
        else:
            _read_clause(reader, row, word, rules[-1])

    reader.each(reader.document.rows("RULES"), read_row)
    reader.draft.needs_epanet23 |= any(rule.part == "DISABLED" for rule in rules)
    _keep(reader, [rule for rule in rules if rule.actions and rule.part != "DISABLED"])


def _keep(reader: Reader, rules: list[_Rule]) -> None:
    draft = reader.draft
    # Only the order of the priorities counts, and WNTR holds whole numbers.
    rank = {value: rank for rank, value in enumerate(sorted({rule.priority for rule in rules}))}
    for rule in rules:
        draft.rules += [("RULE", reader.document.decode(rule.label)), *rule.clauses]
        draft.rules.append(("PRIORITY", str(rank[rule.priority])))
        draft.switching_nodes |= rule.nodes
        for link, line in rule.actions:
            draft.actions.setdefault(link, []).append(line)
    times = draft.settings.times
    if rules and times["DURATION"] and not times["RULE TIMESTEP"]:
        reader.fault(None, "[TIMES]: rules need a RULE TIMESTEP of a second or more. Set one.")


def _read_clause(reader: Reader, row: Row, word: str, rule: _Rule) -> None:
    if word not in ("AND", "OR"):
        rule.part = word
    if word == "PRIO":
        reader.need(row, "PRIORITY, value")
        rule.priority = reader.number(row, 1, "priority")
    elif rule.part == "IF":
        rule.clauses.append((word, *_premise(reader, row, rule)))
    elif word != "DISABLED":
        if len(row.words) != 6:
            raise RowFault(f"an action has six words, as in: {word} PUMP 1 STATUS IS OPEN.")
        link = reader.link(row, 2)
        value = _action_value(reader, row, 5, reader.draft.links[link], *_STATUSES)
        variable = "STATUS" if isinstance(value, str) else "SETTING"
        rule.clauses.append((word, "LINK", Name("L", link), variable, "IS", value))
        rule.actions.append((link, row.line))


def _premise(reader: Reader, row: Row, rule: _Rule) -> Statement:
    if len(row.words) not in (5, 6):
        raise RowFault("a condition has five or six words, as in: IF TANK 1 LEVEL ABOVE 3.")
    subject = reader.choice(row, 1, "object", *_NODE_WORDS, *_LINK_WORDS, "SYSTEM")
    if subject == "SYSTEM":
        variable = reader.choice(row, 2, "attribute", "DEMAND", "TIME", "CLOCKTIME")
        if variable == "DEMAND":
            return "SYSTEM DEMAND", _relation(reader, row, 3), _threshold(reader, row, "flow")
        seconds = Seconds(int(HOUR * read_hours(reader, row.words[4:])))
        return "SYSTEM", variable, _relation(reader, row, 3), seconds
    if subject in _LINK_WORDS:
        link, variable = reader.link(row, 2), reader.choice(row, 3, "attribute", "FLOW", "STATUS", "SETTING")
        quantity = _QUANTITIES.get(variable, reader.draft.links[link].setting_quantity)
        return "LINK", Name("L", link), variable, _relation(reader, row, 4), _threshold(reader, row, quantity)
    node, variable = reader.node(row, 2), reader.choice(row, 3, "attribute", *_NODE_VARIABLES)
    rule.nodes.add(node)
    variable = "HEAD" if variable == "GRADE" else variable
    value = _node_threshold(reader, row, node, variable)
    return "NODE", Name("N", node), variable, _relation(reader, row, 4), value


def _node_threshold(reader: Reader, row: Row, position: int, variable: str) -> Token:
    node, settings = reader.draft.nodes[position], reader.draft.settings
    if variable.endswith("TIME") and node.kind == NodeKind.JUNCTION:
        raise RowFault(f"{variable} is for tanks, and {reader.show(node.id)} is a junction. Name a tank.")
    value = _threshold(reader, row, _QUANTITIES.get(variable, "other"))
    if isinstance(value, Amount) and node.level and variable in ("LEVEL", "PRESSURE"):
        per_length = settings.units.length / settings.setting_head(reader.is_newer)
        return value._replace(value=value.value - node.level * (1 if variable == "LEVEL" else per_length))
    return value


def _relation(reader: Reader, row: Row, field: int) -> str:
    return _RELATIONS[reader.choice(row, field, "relation", *_RELATIONS)]


def _threshold(reader: Reader, row: Row, quantity: Quantity) -> str | Amount:
    return keyword(row.words[-1], *_STATUSES) or Amount(
        reader.number(row, len(row.words) - 1, "value"), quantity
    )
