from dataclasses import replace

import numpy as np
import pytest

from epaopt.config.options import PipeRule
from epaopt.epanet.toolkit.library import LinkValue
from epaopt.problem.design import Design
from epaopt.problem.units import FLOW_UNITS, Units
from epaopt.simulation.engine import Engine
from epaopt.simulation.laws import OptionHydraulics, area, pipe_loss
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


def doubled(flow, own, twin, roughness):
    """A Darcy-Weisbach pipe with a twin, in mm; and EPANET's (loss, slower and faster velocity)."""
    text = f"""[JUNCTIONS]\nJ 0 {flow / Units("LPS").flow:.12g}\n[RESERVOIRS]\nR 100\n[PIPES]
P R J 300 {own} {roughness}\nT R J 300 {twin} {roughness}\n[OPTIONS]\nUNITS LPS\nHEADLOSS D-W\n[END]\n"""
    engine = Engine(problem_from(text), accuracy=1e-8)
    found = loss_in_epanet(engine), *sorted(engine.project.link_values(LinkValue.VELOCITY))
    alone = text.replace(f"T R J 300 {twin} {roughness}\n", "")
    return problem_from(alone, {twin: 1}, rules={"P": PipeRule(action="parallel")}), found


@pytest.mark.parametrize("velocity", [0.05, 0.1, 0.2])
@pytest.mark.parametrize(("own", "twin"), [(150, 16), (300, 32), (40, 63), (20, 200), (32, 12)])
def test_parallel_pipes_reach_a_velocity_limit_as_in_epanet_in_transitional_flow(own, twin, velocity):
    problem = doubled(1e-3, own, twin, 0.1)[0]
    limits = replace(problem.limits, min_velocity=np.array([velocity]), max_velocity=np.array([velocity]))
    least, most = (side[0, 1] for side in OptionHydraulics(problem).flow_window(limits))
    assert doubled(least, own, twin, 0.1)[1][1] == pytest.approx(velocity, rel=1e-4)
    assert doubled(most, own, twin, 0.1)[1][2] == pytest.approx(velocity, rel=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_rough_parallel_pipes_lose_the_same_head_at_every_flow(seed):
    rng = np.random.default_rng(seed)
    own, twin = rng.choice([16, 20, 25, 32, 50, 63], 2, replace=False)
    problem = doubled(1e-3, own, twin, rng.uniform(1, 5))[0]
    hydraulics, options = OptionHydraulics(problem), problem.options
    flow, entry = np.geomspace(0.01, 1, 300) * area(np.hypot(own, twin) / 1000), (np.array(0), np.array(1))
    loss, in_twin = hydraulics.loss(flow, *entry)[0], flow * (1 - hydraulics.own_share(flow, *entry))
    wall = options.parallel_diameter[entry], options.parallel_roughness[entry]
    assert pipe_loss(problem.network, in_twin, 300, *wall)[0] == pytest.approx(loss, rel=1e-8)
    found = [hydraulics.flow_at_loss(np.array([[head]]))[entry] for head in loss[::15]]
    assert found == pytest.approx(flow[::15], rel=1e-8)


def test_a_rough_twin_in_transitional_flow_loses_as_in_epanet():
    problem, (loss, *_) = doubled(0.2668e-3, 32, 12, 1)
    assert OptionHydraulics(problem).table(np.array([0.2668e-3]))[0][0, 1] == pytest.approx(loss, rel=1e-4)
