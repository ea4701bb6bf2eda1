"""The choice of aims, on a model in which each 10 of the bound double the effort."""

import pytest

from epaopt.optimization.bound.aiming import AdaptiveAim, Aims
from epaopt.optimization.bound.frontier import Frontier
from epaopt.optimization.bound.node_solver import Node


def climbed(target):
    """The whole budget, spent on one aim, would reach 100."""
    aims, bound, left = Aims(pace=3.0), 10.0, 1.0
    while bound < target:
        aim = aims.next(bound, target, left)
        effort = 2 ** ((aim - 100) / 10)
        if effort > left:
            break
        aims.reached(effort)
        bound, left = aim, left - effort
    return bound


@pytest.mark.parametrize("target", [120, 200, 400])
def test_the_aims_come_within_a_doubling_of_the_best_single_aim(target):
    assert 90 <= climbed(target) <= 100


def test_a_target_within_reach_is_aimed_at():
    assert climbed(80) == 80


@pytest.mark.parametrize(("boxes", "is_lowered"), [(40, True), (5, False)])
def test_an_aim_is_lowered_only_if_its_boxes_run_out_too_slowly(boxes, is_lowered):
    adaptive = AdaptiveAim(100.0, left=1.0)
    assert adaptive.aim(Frontier([Node(50.0, None)] * 40), 50.0, left=0.4) == 100
    aim = adaptive.aim(Frontier([Node(50.0, None)] * boxes), 50.0, left=0.2)
    assert 50 < aim <= 100 and (aim < 100) == is_lowered
