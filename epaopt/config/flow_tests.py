"""[[flow_tests]]: reservoirs that stand for a tie-in to a main."""

from epaopt.config.names import reservoir_named, reservoirs_named
from epaopt.config.quantities import FLOW, LENGTH, PRESSURE, to_si
from epaopt.config.study import FlowTestSection, Study
from epaopt.epanet.inp.flow_tests import FlowTest
from epaopt.problem.network import Network
from epaopt.support.errors import InputError
from epaopt.support.wording import Faults, quoted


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
