"""The polygons against the curves, point by point."""

import numpy as np
import pytest

from epaopt.config.options import PipeRule
from epaopt.optimization.bound.curves import Curves
from epaopt.simulation.laws import OptionHydraulics, area
from tests.builders import problem_from, random_network
from tests.optimization.bound.oracle import LAWS

COUNT = 600


def sample(law):
    """Curves with and without minor losses and twins, and stretches of them from a trickle to 10 m/s."""
    rules = {f"P{k}": PipeRule(action="parallel") for k in (0, 1, 2)}
    text = random_network(3, law=law, minor_loss=40.0)
    problem = problem_from(text, {15: 1, 60: 2, 200: 3, 900: 4}, rules=rules)
    problem.network.links.minor_loss[::2] = 0
    if law == "D-W":
        problem.options.roughness[1::3] = 7e-4
        problem.options.roughness[2::3] = 1e-7
    rng, links = np.random.default_rng(0), len(problem.network.links)
    curves = Curves(problem, OptionHydraulics(problem), np.arange(links))
    arc = rng.integers(links, size=COUNT)
    option = rng.integers(problem.options.count[arc])
    high = area(problem.options.diameter[arc, option]) * 10 ** rng.uniform(-2.5, 1, COUNT)
    low = high * rng.choice([0, 0.01, 0.3, 0.9, 0.9999], COUNT)
    return curves, arc, option, low, high, rng


def assert_encloses(curves, polygons, arc, option, low, high, rng):
    """No linear price that pays for power finds a point of the curve cheaper than every corner."""
    flow = low + (high - low) * np.linspace(0, 1, 150)[:, None]
    loss = curves.loss(flow, arc, option)
    on_curve, corners = (
        np.array(points) / np.array([high, loss[-1], high * loss[-1]])[:, None]
        for points in ((flow, loss, flow * loss), polygons)
    )
    slopes = np.gradient(on_curve, axis=1)
    for trial in range(40):
        price = rng.normal(size=(3, len(arc)))
        price[2] = np.abs(price[2]) * (trial % 2)
        touching = slopes[:, rng.integers(150)]  # level with the curve here, where a flaw would show
        price[0] = -(price[1:] * touching[1:]).sum(axis=0) / touching[0]
        least, found = ((price[:, None] * points).sum(axis=0).min(axis=0) for points in (corners, on_curve))
        assert (least <= found + 1e-9).all()


@pytest.mark.parametrize("law", LAWS)
def test_tangents_enclose_the_convex_stretch(law):
    curves, arc, option, low, high, rng = sample(law)
    low = np.maximum(low, curves.convex_from[arc, option])
    arc, option, low, high = (values[low < high] for values in (arc, option, low, high))
    assert len(arc) > COUNT / 3
    assert_encloses(curves, curves.convex_polygons(low, high, arc, option), arc, option, low, high, rng)


def test_tangents_alone_would_miss_the_transitional_stretch():
    curves, arc, option, low, high, rng = sample("D-W")
    with pytest.raises(AssertionError):
        assert_encloses(curves, curves.convex_polygons(low, high, arc, option), arc, option, low, high, rng)


@pytest.mark.parametrize("law", LAWS)
def test_wedges_enclose_any_stretch(law):
    curves, arc, option, low, high, rng = sample(law)
    assert_encloses(curves, curves.wedges(low, high, arc, option), arc, option, low, high, rng)


@pytest.mark.parametrize("law", LAWS)
def test_the_flow_at_a_loss_is_bracketed(law):
    curves, arc, option, _, flow, _ = sample(law)
    under, over = curves.flows_at(curves.loss(flow, arc, option), arc, option)
    assert (under <= flow * (1 + 1e-9)).all() and (flow <= over * (1 + 1e-9)).all()
    assert np.median(over / under) < 1.001
