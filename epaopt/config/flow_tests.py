"""[[flow_tests]]: reservoirs that stand for a tie-in to a main."""

import numpy as np

from epaopt.config.names import reservoir_named, reservoirs_named
from epaopt.config.quantities import FLOW, LENGTH, PRESSURE, to_si
from epaopt.config.study import FlowTestSection, Study
from epaopt.epanet.inp.flow_tests import FlowTest
from epaopt.problem.network import Network
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, quoted

_FAR_FROM_GROUND = 15.0  # m


def flow_tests(study: Study, network: Network) -> list[FlowTest]:
    tests: dict[int, FlowTest] = {}
    with Faults() as faults:
        for position, section in enumerate(study.flow_tests):
            with faults.caught():
                test = _flow_test(section, network, f"flow_tests.{position}")
                if tests.setdefault(test.source, test) is not test:
                    raise InputError(f"flow_tests: {quoted(section.source)} has two tests. Keep one.")
    fixed = [node for name in study.source_heads for node in reservoirs_named(name, network, "source_heads")]
    chosen = [network.nodes.index.get(reservoir.id) for reservoir in study.reservoirs]
    for key, nodes in (("source_heads", fixed), ("reservoirs", chosen)):
        for source in tests.keys() & set(nodes):
            name = quoted(network.nodes.ids[source])
            raise InputError(f"{key}: the flow test at {name} sets its head already. Keep one of the two.")
    return list(tests.values())


def doubts_about_flow_tests(study: Study, drawn: Network) -> list[str]:
    """A slip in the gauge's elevation shifts every pressure by as much."""
    nodes, links, said = drawn.nodes, drawn.links, []
    for test, section in zip(flow_tests(study, drawn), study.flow_tests, strict=True):
        ends = np.concatenate([links.end[links.start == test.source], links.start[links.end == test.source]])
        rise = test.elevation - nodes.elevation[ends := ends[nodes.is_junction[ends]]]
        if len(ends) and np.abs(rise).min() > _FAR_FROM_GROUND:
            nearest = int(np.abs(rise).argmin())
            said.append(
                f"The gauge of the flow test at {section.source} is at {section.elevation}, which is "
                f"{abs(rise[nearest]) / drawn.units.length:,.0f} {'ft' if drawn.units.is_us else 'm'} "
                f"{'above' if rise[nearest] > 0 else 'below'} junction {nodes.ids[ends[nearest]]} beside it. "
                "Every pressure depends on that: give the gauge's elevation above the model's datum."
            )
    return said


def _flow_test(section: FlowTestSection, network: Network, place: str) -> FlowTest:
    test = FlowTest(
        source=reservoir_named(section.source, network, f"{place}.source"),
        static=to_si(section.static, PRESSURE, network, f"{place}.static"),
        residual=to_si(section.residual, PRESSURE, network, f"{place}.residual"),
        flow=to_si(section.flow, FLOW, network, f"{place}.flow"),
        elevation=to_si(section.elevation, LENGTH, network, f"{place}.elevation"),
    )
    start = f"{place}: the flow test at {quoted(section.source)} has"
    if not test.residual < test.static - 1e-6:
        raise InputError(
            f"{start} a residual pressure of {section.residual}, which is not below its static pressure of "
            f"{section.static}. Give the pressure while the hydrant flows as the residual."
        )
    if test.residual < 0:
        raise InputError(f"{start} a negative residual pressure. Give what the gauge read.")
    if test.flow < 1e-6:
        raise InputError(f"{start} a flow of {section.flow}. Give the flow at which the residual was read.")
    return test
