"""Every operating case of a study: the base case, those of tables, fires, outages and the static head."""

from collections import Counter, defaultdict
from dataclasses import replace

import numpy as np

from epaopt.config.headers import Column
from epaopt.config.hydrants import Hydrants
from epaopt.config.limits import MAX_PRESSURE, MIN_PRESSURE, NODE, LimitRules, NodeValues, read_node_limits
from epaopt.config.names import by_element, folded, junctions_named, means_all, pipes_named
from epaopt.config.quantities import FLOW, PRESSURE, to_si
from epaopt.config.sheets import TableSource
from epaopt.config.study import CaseSection, LimitKeys, Study
from epaopt.config.tables import Layout, Table, TableRow
from epaopt.problem.arrays import Bools
from epaopt.problem.limits import Limits
from epaopt.problem.loadings import BASE, STATIC_FACTOR, Loading
from epaopt.problem.network import Network
from epaopt.problem.options import Options
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, quoted

_STATIC = "static head"
_LOADING = Column("loading", r"(?:loading|case|load case|scenario)s?(?: id| name| no| condition)?")
_DEMAND = Column("demand_lps", r"(?:base )?demands?", FLOW)
_VALUES = (_DEMAND, MIN_PRESSURE, MAX_PRESSURE)
_LAYOUT = Layout((_LOADING, NODE, *_VALUES), ((_LOADING,), (NODE,), _VALUES))


def build_loadings(study: Study, network: Network, flow_optional: bool = False) -> tuple[Loading, ...]:
    """The study's own demand factors are in the network already, so they scale every case.

    With `flow_optional` there are fires in any event, of no flow where none is given.
    """
    with Faults() as faults:
        rules = LimitRules()
        with faults.caught():
            rules = rules if study.node_limits is None else read_node_limits(study.node_limits, network)
        rules = replace(rules, at_all_junctions=study.pressure_at == "all").with_keys(study, network)
        hydrants = Hydrants(study, network, flow_optional)
    own = Loading(limits=rules.limits(network, network.nodes.draws_water))
    loadings = [own]
    with Faults() as faults:
        with faults.caught():
            loadings += [] if study.loadings is None else _from_table(study.loadings, rules, network)
        for case in study.cases:
            with faults.caught():
                loadings += _from_section(case, study, hydrants, rules, network)
        with faults.caught():
            loadings += _fires(hydrants, study, own, _fire_rules(study, rules, network), network)
        loadings += _outages(study, _in_outage(study, own, rules, network), network)
    _check(study, hydrants, loadings)
    return tuple(loadings)


def design_loadings(
    study: Study, network: Network, options: Options, stated: tuple[Loading, ...]
) -> tuple[Loading, ...]:
    """The cases that follow from what may be laid: the static head, then outages of added pipes."""
    added, taken = [], {loading.name for loading in stated}
    has_static = any(loading.is_static for loading in stated)
    # A pump of constant power has no shut-off head.
    if np.isfinite(options.pressure_class).any() and not (has_static or network.has_constant_power):
        name = _STATIC if _STATIC not in taken else f"{_STATIC} (automatic)"
        added.append(Loading(name=name, limits=Limits.none(network), demand_factor=STATIC_FACTOR))
    ids, by_name = network.links.ids, {loading.name: loading for loading in stated}
    for keys, name in ((study, BASE), *((case, case.name) for case in study.cases)):
        if keys.outages is not None and means_all(keys.outages, network.links.index):
            prefix = "" if name == BASE else f"{name}: "
            for link in np.flatnonzero(options.may_be_doubled).tolist():
                if own := by_name.get(f"{prefix}outage of {ids[link]}"):
                    label = f"{prefix}outage of the pipe beside {ids[link]}"
                    added.append(replace(own, name=label, closes_parallel=True))
    return tuple(added)


def usual_fire_pressure(network: Network) -> str:
    return "20psi" if network.units.is_us else "14m"


def _check(study: Study, hydrants: Hydrants, loadings: list[Loading]) -> None:
    asks = (study, *study.cases)
    for key in () if any(map(hydrants.are_in, asks)) else ("fire_pressure", "fire_duration", "max_fire_flow"):
        if getattr(study, key) is not None:
            raise InputError(f"{key} is given without a fire. Give fire_flow too, such as 30lps.")
    if study.outage_pressure is not None and all(keys.outages is None for keys in asks):
        raise InputError("outage_pressure is given without an outage. Give outages too: pipe IDs, or all.")
    for name, count in Counter(loading.name for loading in loadings).items():
        if count > 1:
            raise InputError(f"Two cases are called {quoted(name)}. Rename one; '{BASE}' is the base case.")


def _drawing(network: Network, demands: dict[int, float]) -> Bools:
    """A node that draws water in the file keeps its minimum, whatever it draws in this case."""
    draws = network.nodes.draws_water.copy()
    draws[[node for node, demand in demands.items() if demand > 0]] = True
    return draws


def _from_table(source: TableSource, rules: LimitRules, network: Network) -> list[Loading]:
    cases: dict[str, list[NodeValues]] = defaultdict(lambda: list(map(NodeValues, _VALUES)))
    spellings: dict[str, str] = {}

    def take(record: TableRow) -> None:
        if not record.text(_LOADING):
            raise record.fault("the case has no name. Write it on every row, in the column 'loading'.")
        for column in cases[spellings.setdefault(folded(record.text(_LOADING)), record.text(_LOADING))]:
            column.note(record)

    Table(source, _LAYOUT, network).read(take)
    loadings = []
    for name in sorted(cases, key=lambda name: (len(name), name)):
        demands, minima, maxima = (column.values for column in cases[name])
        own = replace(rules, node_min=rules.node_min | minima, node_max=rules.node_max | maxima)
        limits = own.limits(network, _drawing(network, demands))
        label = f"{name} (table)" if name == BASE else name
        loadings.append(Loading(name=label, limits=limits, base_demands=dict(sorted(demands.items()))))
    return loadings


def _from_section(
    case: CaseSection, study: Study, hydrants: Hydrants, rules: LimitRules, network: Network
) -> list[Loading]:
    within, has_fire = f"cases.{case.name}.", hydrants.are_in(case)
    if has_fire and case.outages is not None:
        raise InputError(f"cases.{case.name}: has both a fire and outages. Make two cases of it.")
    flows = {
        name: to_si(flow, FLOW, network, f"{within}demands.{name}") for name, flow in case.demands.items()
    }
    demands = by_element(flows, junctions_named, network, f"{within}demands")
    if has_fire:
        rules = _fire_rules(study, rules, network, case).with_keys(case, network, within).capped()
    else:
        if case.outages is not None and study.outage_pressure is not None:
            rules = _outage_rules(study, rules, network)
        rules = rules.with_keys(case, network, within)
        rules = rules.capped() if case.outages is not None and case.min_pressure is not None else rules
    loading = Loading(
        name=case.name,
        part_of=case.name,
        limits=rules.limits(network, _drawing(network, demands)),
        demand_factor=case.demand_factor or STATIC_FACTOR,
        base_demands=demands,
        demand_factors=by_element(case.demand_factors, junctions_named, network, f"{within}demand_factors"),
    )
    fires = _fires(hydrants, case, loading, rules, network, within)
    return (
        fires + _outages(case, loading, network, within)
        if has_fire or case.outages is not None
        else [loading]
    )


def _fire_rules(
    study: Study, rules: LimitRules, network: Network, case: CaseSection | None = None
) -> LimitRules:
    """In a fire only the pressure counts: pipes may run fast for those hours."""
    given = usual_fire_pressure(network) if study.fire_pressure is None else study.fire_pressure
    pressure = to_si(given, PRESSURE, network, "fire_pressure")
    if case is not None and case.min_pressure is not None:
        pressure = to_si(case.min_pressure, PRESSURE, network, f"cases.{case.name}.min_pressure")
    return LimitRules(
        min_pressure=pressure, node_min=rules.node_min, at_all_junctions=rules.at_all_junctions
    ).capped()


def _outage_rules(study: Study, rules: LimitRules, network: Network) -> LimitRules:
    assert study.outage_pressure is not None
    return replace(
        rules, min_pressure=to_si(study.outage_pressure, PRESSURE, network, "outage_pressure")
    ).capped()


def _in_outage(study: Study, own: Loading, rules: LimitRules, network: Network) -> Loading:
    if study.outage_pressure is None:
        return own
    return replace(
        own, limits=_outage_rules(study, rules, network).limits(network, network.nodes.draws_water)
    )


def _fires(
    hydrants: Hydrants, keys: LimitKeys, usual: Loading, rules: LimitRules, network: Network, within: str = ""
) -> list[Loading]:
    draws = _drawing(network, usual.base_demands)
    if not (fires := hydrants.fires(keys, draws, within)):
        return []
    limits, ids = rules.limits(network, draws | hydrants.listed), network.nodes.ids
    return [
        replace(usual, name=_name(usual, f"fire at {ids[fire.node]}"), limits=limits, fire=fire)
        for fire in fires
    ]


def _outages(keys: LimitKeys, usual: Loading, network: Network, within: str = "") -> list[Loading]:
    links = network.links
    if keys.outages is not None and means_all(keys.outages, links.index):
        closed = np.flatnonzero(links.is_pipe & (~links.closed | links.switched)).tolist()
    else:
        named = (pipes_named(name, network, f"{within}outages") for name in keys.outages or ())
        closed = list(dict.fromkeys(link for found in named for link in found))
    return [replace(usual, name=_name(usual, f"outage of {links.ids[link]}"), outage=link) for link in closed]


def _name(usual: Loading, event: str) -> str:
    return event if usual.name == BASE else f"{usual.name}: {event}"
