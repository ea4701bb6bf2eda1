import random

import numpy as np
import pytest

from epaopt.problem.units import FLOW_UNITS, Units
from tests.builders import random_network
from tests.epanet.inp.support import assert_same_values, parse


def sections_of(text):
    blocks = [block.splitlines() for block in text.split("[")[1:]]
    return {heading[:-1]: [row.split() for row in rows] for heading, *rows in blocks}


def text_of(sections):
    blocks = (
        f"[{name}]\n" + "".join(" ".join(row) + "\n" for row in rows) for name, rows in sections.items()
    )
    return "".join(blocks).encode()


@pytest.mark.parametrize("flow", FLOW_UNITS)
@pytest.mark.parametrize("law", ["H-W", "D-W"])
def test_units_do_not_change_the_network(flow, law):
    sections = sections_of(random_network(len(flow), junctions=12, loops=4, sources=2, law=law, minor_loss=3))
    metric, units = parse(text_of(sections)).network, Units(flow)
    factors = {
        "JUNCTIONS": {1: units.length, 2: units.flow / FLOW_UNITS["LPS"]},
        "RESERVOIRS": {1: units.length},
        "PIPES": {3: units.length, 4: units.diameter * 1000, 5: units.length if law == "D-W" else 1},
    }
    for name, columns in factors.items():
        for row in sections[name]:
            for column, factor in columns.items():
                row[column] = repr(float(row[column]) / factor)
    sections["OPTIONS"][0][1] = flow
    converted = parse(text_of(sections)).network
    assert_same_values(converted.nodes, metric.nodes, rtol=1e-12)
    assert_same_values(converted.links, metric.links, rtol=1e-12)


def by_id(network):
    nodes, links = network.nodes, network.links
    ends = (np.array(nodes.ids)[end] for end in (links.start, links.end))
    return (
        set(zip(nodes.ids, nodes.kind, nodes.elevation, nodes.base_demand, strict=True)),
        set(zip(links.ids, *ends, links.length, links.diameter, links.minor_loss, strict=True)),
    )


@pytest.mark.parametrize("seed", range(8))
def test_the_order_of_rows_does_not_change_the_network(seed):
    sections = sections_of(random_network(seed, junctions=15, loops=5, sources=3, minor_loss=3))
    ordered = parse(text_of(sections)).network
    for rows in sections.values():
        random.Random(seed).shuffle(rows)
    shuffled = parse(text_of(sections)).network
    assert shuffled.links.ids != ordered.links.ids
    assert by_id(shuffled) == by_id(ordered)
