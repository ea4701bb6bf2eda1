import numpy as np
import pytest

from epaopt.hydraulics.engine import Engine
from epaopt.hydraulics.laws import OptionHydraulics, area, pipe_loss
from epaopt.hydraulics.library import LinkValue
from epaopt.inputs.options import PipeRule
from epaopt.problem.design import Design
from epaopt.problem.units import FLOW_UNITS, Units
from tests.builders import ROUGHNESS, problem_from


def one_pipe(law, flow, units="LPS", minor_loss=0.0, **options):
    """5 km of 50 mm pipe, written in these units."""
    unit = Units(units)
    roughness = ROUGHNESS[law] / (unit.length if law == "D-W" else 1)
    text = f"""[JUNCTIONS]\nJ 0 {flow / unit.flow:.12g}\n[RESERVOIRS]\nR 100\n[PIPES]
P R J {5000 / unit.length:.12g} {0.05 / unit.diameter:.12g} {roughness:.12g} {minor_loss}
[OPTIONS]\nUNITS {units}\nHEADLOSS {law}\n[END]\n"""
    return problem_from(text, **options)


def loss_in_epanet(engine):
    engine.solve()
    junction, reservoir = engine.heads()
    return reservoir - junction


def our_loss(problem, flow):
    links = problem.network.links
    return pipe_loss(
        problem.network, flow, links.length[0], links.diameter[0], links.roughness[0], links.minor_loss[0]
    )


@pytest.mark.parametrize("version", ["2.2", "2.3"])
@pytest.mark.parametrize("law", list(ROUGHNESS))
@pytest.mark.parametrize("reynolds", [500, 1990, 2100, 3000, 3900, 4100, 60_000])
def test_laws_agree_with_epanet_in_every_regime(version, law, reynolds):
    flow = reynolds * 1.02193e-6 * area(0.05) / 0.05
    problem = one_pipe(law, flow, minor_loss=8)
    assert our_loss(problem, flow)[0] == pytest.approx(loss_in_epanet(Engine(problem, version)), rel=2e-6)


@pytest.mark.parametrize("units", list(FLOW_UNITS))
def test_every_flow_unit_gives_the_same_loss(units):
    problem = one_pipe("D-W", 1e-3, units)
    assert our_loss(problem, 1e-3)[0] == pytest.approx(loss_in_epanet(Engine(problem)), rel=2e-6)


@pytest.mark.parametrize("law", list(ROUGHNESS))
def test_gradient_matches_finite_differences(law):
    problem, flow = one_pipe(law, 1e-3, minor_loss=3), -np.geomspace(1e-5, 1e-2, 60)
    numeric = (our_loss(problem, flow * (1 + 1e-7))[0] - our_loss(problem, flow)[0]) / (flow * 1e-7)
    assert our_loss(problem, flow)[1] == pytest.approx(numeric, rel=1e-4)


@pytest.mark.parametrize("law", list(ROUGHNESS))
def test_a_doubled_pipe_loses_and_limits_as_in_epanet(law):
    settings = {"minor_loss": 5, "rules": {"P": PipeRule(action="parallel")}, "max_velocity": 0.5}
    problem = one_pipe(law, 4e-3, **settings)
    hydraulics = OptionHydraulics(problem)
    engine = Engine(problem)
    for option, loss in enumerate(hydraulics.table(np.array([4e-3]))[0][0]):
        engine.apply(Design(np.array([option])))
        assert loss == pytest.approx(loss_in_epanet(engine), rel=1e-5)
    at_limit = Engine(one_pipe(law, hydraulics.flow_window(problem.limits)[1][0, 2], **settings))
    at_limit.apply(Design(np.array([2])))
    at_limit.solve()
    assert at_limit.project.link_values(LinkValue.VELOCITY).max() == pytest.approx(0.5, rel=1e-4)
