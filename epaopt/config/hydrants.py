"""Where a study's fires are, what flow each needs, and for how long."""

import re
from contextlib import suppress

import numpy as np

from epaopt.config.headers import Column
from epaopt.config.limits import NodeValues
from epaopt.config.names import junctions_named, means_all
from epaopt.config.quantities import DURATION, FLOW, to_si
from epaopt.config.sheets import TableSource
from epaopt.config.study import LimitKeys, Study
from epaopt.config.tables import Layout, Table, TableRow
from epaopt.problem.arrays import Bools
from epaopt.problem.loadings import Fire
from epaopt.problem.network import Network
from epaopt.support.errors import InputError
from epaopt.support.wording import listed, named, quoted

_HYDRANT = Column("node", r"(?:node|junction|hydrant)s?(?: ?(?:id|name|no|number))?|id")
_NEEDED = Column("fire_flow_lps", r"(?:(?:needed|required) )?(?:fire ?)?flow", FLOW)
_LAYOUT = Layout((_HYDRANT, _NEEDED), ((_HYDRANT,), (_NEEDED,)))
_HYDRANT_TAG = re.compile(r"h[yi]drant|fire|(?<![a-z])(?:hyd|fh)(?![a-z])", re.IGNORECASE)
_LONGEST = 7 * 86400  # seconds
_MAX_FIRE_FLOW = 0.5  # m3/s


class Hydrants:
    """With `flow_optional`, a hydrant whose needed flow is not given has a fire of none."""

    def __init__(self, study: Study, network: Network, flow_optional: bool) -> None:
        self._study, self._network, self._flow_optional = study, network, flow_optional
        self._own_flows = {} if study.hydrants is None else _read(study.hydrants, network)
        self.listed = np.zeros(len(network.nodes), bool)  # each keeps the fire pressure in every fire
        self.listed[list(self._own_flows)] = True
        for names in (keys.fire_nodes for keys in (study, *study.cases)):
            for name in () if names is None or means_all(names, network.nodes.index) else names:
                with suppress(InputError):  # the case that lists it reports that
                    self.listed[junctions_named(name, network, "fire_nodes")] = True

    def are_in(self, keys: LimitKeys) -> bool:
        """Whether the study itself, or one of its cases, has fires."""
        if keys.fire_flow is not None or (self._flow_optional and keys.fire_nodes is not None):
            return True
        if keys is not self._study:
            return False
        return bool(self._own_flows) or (self._flow_optional and not any(map(self.are_in, self._study.cases)))

    def fires(self, keys: LimitKeys, draws: Bools, within: str = "") -> list[Fire]:
        network, own = self._network, self._own_flows if keys is self._study else {}
        if not self.are_in(keys):
            for key in ("fire_nodes", *["fire_duration"] * (keys is not self._study)):
                if getattr(keys, key) is not None:
                    raise InputError(
                        f"{within}{key} is given without a fire. Give fire_flow too, such as 30lps."
                    )
            return []
        usual = None if keys.fire_flow is None else to_si(keys.fire_flow, FLOW, network, f"{within}fire_flow")
        if usual is not None and usual < 0:
            raise InputError(f"{within}fire_flow: {quoted(keys.fire_flow)} is negative. Write 0 for no fire.")
        flows = {
            node: usual if own.get(node) is None else own[node] for node in self._nodes(keys, draws, within)
        }
        lacking = [network.nodes.ids[node] for node, flow in flows.items() if flow is None]
        if lacking and not self._flow_optional:
            raise InputError(
                f"hydrants: no flow is given for {named('node', lacking, most=6)}. Add it to the table, or "
                "give fire_flow for the hydrants that have none of their own."
            )
        duration = self._duration(keys, within)
        return [
            Fire(node, flow or 0.0, duration) for node, flow in flows.items() if flow or self._flow_optional
        ]

    def _nodes(self, keys: LimitKeys, draws: Bools, within: str) -> list[int]:
        nodes, own = self._network.nodes, list(self._own_flows) if keys is self._study else []
        if keys.fire_nodes is not None and not means_all(keys.fire_nodes, nodes.index):
            place = f"{within}fire_nodes"
            found = [node for name in keys.fire_nodes for node in junctions_named(name, self._network, place)]
        elif own and keys.fire_nodes is None and keys.fire_flow is None:
            found = own
        else:
            found = sorted([*np.flatnonzero(draws & nodes.is_junction).tolist(), *own])
        if not found:
            raise InputError(
                f"{within}fire_nodes: no junction is named, or none draws water. Name the hydrants' nodes."
            )
        return list(dict.fromkeys(found))

    def _duration(self, keys: LimitKeys, within: str) -> int:
        """In whole minutes, since EPANET must step to its end."""
        given, place = keys.fire_duration, f"{within}fire_duration"
        if given is None:
            given, place = self._study.fire_duration or 0.0, "fire_duration"
        seconds = to_si(given, DURATION, self._network, place)
        if seconds and not 60 <= seconds <= _LONGEST:
            raise InputError(f"{place}: {quoted(given)} will not do. Write from 1min to 168h, such as 2h.")
        return 60 * round(seconds / 60)


def max_fire_flow(study: Study, network: Network) -> float:
    """Where the search for a hydrant's available flow ends."""
    if study.max_fire_flow is None:
        return _MAX_FIRE_FLOW
    if (flow := to_si(study.max_fire_flow, FLOW, network, "max_fire_flow")) < 1e-4:
        raise InputError(f"max_fire_flow: {quoted(study.max_fire_flow)} is too low. Write, say, 500lps.")
    return flow


def about_tagged_hydrants(network: Network, fires: list[Fire], study: Study) -> list[str]:
    """Real models put hydrants on nodes without demand, which `all` skips."""
    nodes, asks = network.nodes, (study, *study.cases)
    if not fires or study.hydrants is not None:
        return []
    if any(keys.fire_nodes and not means_all(keys.fire_nodes, nodes.index) for keys in asks):
        return []
    skipped = nodes.is_junction.copy()
    skipped[[fire.node for fire in fires]] = False
    tags = [nodes.tags[node] for node in np.flatnonzero(skipped) if _HYDRANT_TAG.search(nodes.tags[node])]
    if not tags:
        return []
    distinct = list(dict.fromkeys(tags))[:4]
    names = ",".join(f"tag:{tag}" for tag in distinct)
    return [
        f"Fires are only at the junctions that draw water, which leaves out {len(tags):,} tagged "
        f"{listed(distinct, 'or')}. For those, give --fire-nodes {names}."
    ]


def _read(source: TableSource, network: Network) -> dict[int, float | None]:
    """None where the row has no flow."""
    flows, hydrants, table = NodeValues(_NEEDED, _HYDRANT), list[int](), Table(source, _LAYOUT, network)

    def take(record: TableRow) -> None:
        if (record.number(_NEEDED) or 0) < 0:
            raise record.fault(f"the flow {quoted(record.text(_NEEDED))} is negative. Write 0 for no fire.")
        hydrants.extend(junctions_named(record.text(_HYDRANT), network, record.place))
        flows.note(record)

    table.read(take)
    if not hydrants:
        raise InputError(f"{table.name}: has a header but no hydrant. Add rows, or leave it out.")
    return dict.fromkeys(hydrants) | flows.values
