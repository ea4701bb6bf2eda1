import itertools
from dataclasses import replace

import numpy as np
import pytest

from epaopt.config.options import PipeRule, build_options
from epaopt.epanet import inp
from epaopt.problem.catalog import Catalog, Size
from epaopt.problem.design import Design
from epaopt.problem.options import Action, chosen
from epaopt.validation.audit import Auditor
from epaopt.validation.automatic_limits import with_automatic_limits
from tests.optimization.search import replay
from tests.optimization.search.support import search
from tests.validation.making import CASES, catalog, made, verdict_on, with_fires, with_outages

TOWN = """
[JUNCTIONS]
O 0 0
A 10 8 day
B 14 12 day
C 12 9 day
[RESERVOIRS]
R 5
[TANKS]
T 45 3 0 6 14 0
[PIPES]
P1 O A 1500 250 120
P2 A B 700 150 120
P3 B C 600 150 120
P4 A C 900 150 120
P5 C T 400 250 120
[PUMPS]
U R O HEAD c
[CURVES]
c 32 48
[PATTERNS]
day 0.5 1.1 1.6 1.2 0.9 0.6
[TIMES]
DURATION 12
HYDRAULIC TIMESTEP 2
PATTERN TIMESTEP 2
REPORT TIMESTEP 2
[OPTIONS]
UNITS LPS
"""
SERVED = ["A", "B", "C"]
FEW = catalog((100, 150, 250))


def written(file, problem, design):
    return inp.patch(file, problem.options, design).data


def price(problem, design):
    return float(design.blend(problem.options.cost).sum())


def cheapest(file, problem, holds):
    """By trying every design, cheapest first."""
    designs = [Design(np.array(option)) for option in itertools.product(*map(range, problem.options.count))]
    designs.sort(key=lambda design: price(problem, design))
    return next(price(problem, design) for design in designs if holds(written(file, problem, design)))


def town_holds(data, minimum=25):
    today, now = (replay.period(model, [*SERVED, "O", "T"]) for model in (TOWN.encode(), data))
    return (
        now[:, :3].min() >= minimum - 1e-3
        and now[:, 3].max() <= today[:, 3].max() + 5.001
        and now[-1, 4] >= min(today[0, 4], today[-1, 4]) - 0.05
    )


def test_the_optimum_over_a_period_drains_no_tank_and_throttles_no_pump():
    file, bare = made(TOWN, sizes=FEW)
    problem = with_automatic_limits(bare)
    design = search(problem).design
    assert town_holds(written(file, problem, design))
    assert price(problem, design) == pytest.approx(cheapest(file, problem, town_holds))
    assert not town_holds(written(file, bare, search(bare).design))


def test_rehabilitation_for_fire_is_the_enumerated_optimum():
    file, problem = made(TOWN, sizes=catalog((100, 200)), action="parallel")
    problem = with_automatic_limits(with_fires(problem, 0.09, 20))

    def holds(data):
        return all(replay.fire(data, SERVED, node, 90).min() >= 19.999 for node in SERVED) and town_holds(
            data
        )

    assert not holds(TOWN.encode())
    design = search(problem).design
    assert holds(written(file, problem, design))
    assert price(problem, design) == pytest.approx(cheapest(file, problem, holds))
    assert Action.KEEP in chosen(problem.options.action, design.option)[:5]


def test_a_model_that_holds_is_left_alone_for_free():
    _, problem = made(TOWN, sizes=FEW, action="replace")
    assert price(problem, search(with_automatic_limits(problem)).design) == 0


@pytest.mark.parametrize("name", ["clean", "solve_pattern_24h"])
def test_every_fire_and_outage_holds_when_replayed(name):
    file, problem = made(CASES / f"{name}.inp")
    network = problem.network
    served = [network.nodes.ids[node] for node in np.flatnonzero(network.nodes.draws_water)]
    looped = [pipe for pipe in network.links.ids if replay.period(file.data, served, pipe).min() > 0]
    problem = with_automatic_limits(with_outages(with_fires(problem, 0.04, 14), 18))
    data = written(file, problem, search(problem).design)
    fires = [replay.fire(data, served, node, 40).min() - 14 for node in served]
    outages = [replay.period(data, served, pipe).min() - 18 for pipe in looped]
    assert len(outages) >= 8
    assert replay.period(data, served).min() >= 25 - 1e-3
    assert -1e-3 <= min(fires + outages) < 2


@pytest.mark.parametrize("name", ["controls", "pattern_24h", "reservoir_head_pattern", "rules"])
def test_files_with_a_period_get_a_tight_design(name):
    file, problem = made(CASES / f"solve_{name}.inp")
    problem = with_automatic_limits(problem)
    design, auditor = search(problem).design, Auditor(problem)
    assert verdict_on(file, problem, design, pressure_driven=False).holds
    for link in np.flatnonzero(design.option):
        assert not auditor.holds(Design(design.option - (np.arange(len(design.option)) == link)))


def test_velocity_groups_and_pressure_classes_are_kept():
    sizes = Catalog(
        tuple(
            Size(diameter=mm / 1e3, price=mm * rate, pressure_class=rating)
            for mm in (100, 150, 200, 250)
            for rate, rating in ((1, 45), (1.3, 100))
        )
    )
    file, problem = made(TOWN, sizes=sizes, max_velocity=0.9)
    options = build_options(problem.network, sizes, {1: PipeRule(group="g"), 3: PipeRule(group="g")})
    problem = with_automatic_limits(replace(problem, options=options))
    design = search(problem).design
    data = written(file, problem, design)
    assert replay.top_velocity(data) <= 0.901
    assert design.option[1] == design.option[3]
    assert replay.period(data, ["O"]).max() > 45 > replay.period(data, SERVED).max()
    assert chosen(options.pressure_class, design.option)[:5].tolist() == [100, 45, 45, 45, 45]


def test_priced_energy_buys_the_main_that_costs_least_in_all():
    text = TOWN.replace("DURATION 12", "DURATION 48").replace("c 32 48", "c 45 52")
    text += "[CONTROLS]\nLINK U CLOSED IF NODE T ABOVE 4\nLINK U OPEN IF NODE T BELOW 2\n"
    sizes, weight = catalog((200, 250, 300, 400, 500)), 3e5
    file, problem = made(text, sizes=sizes)
    options = build_options(problem.network, sizes, {0: PipeRule()}, PipeRule(action="fixed"))
    problem = replace(problem, options=options)
    priced = replace(problem, economics=replace(problem.economics, energy_weight=weight))
    totals = [
        price(problem, design) + weight * replay.pumping(written(file, problem, design), "U")
        for design in (Design(np.array([size, 0, 0, 0, 0, 0])) for size in range(5))
    ]
    outcome = search(priced)
    assert outcome.design.option[0] == np.argmin(totals) > search(problem).design.option[0]
    assert outcome.history[-1][1] == pytest.approx(min(totals), rel=1e-4)


def test_split_pipes_spend_the_margin_that_is_left():
    file, problem = made(TOWN, sizes=FEW)
    problem = with_automatic_limits(problem)
    whole, split = (search(replace(problem, split=flag)).design for flag in (False, True))
    assert not whole.splits
    assert price(problem, split) < 0.99 * price(problem, whole)
    assert town_holds(written(file, problem, split))


def test_a_seed_gives_one_design_whatever_the_workers():
    problem = with_automatic_limits(with_fires(made(CASES / "solve_controls.inp")[1], 0.04, 14))
    alone, together = (search(problem, seed=3, workers=workers) for workers in (0, 2))
    assert alone.design.option.tolist() == together.design.option.tolist()
    assert [cost for _, cost in alone.history] == [cost for _, cost in together.history]


def test_starts_the_veto_and_ctrl_c_are_obeyed():
    problem = with_automatic_limits(made(TOWN, sizes=FEW)[1])
    best = search(problem).design
    at_once = search(problem, starts=(best,), time_limit=0)
    assert at_once.design.option.tolist() == best.option.tolist()
    vetoed = search(problem, accepts=lambda design: price(problem, design) > price(problem, best))
    assert price(problem, vetoed.design) > price(problem, best)

    def interrupt(progress):
        if progress.cost:
            raise KeyboardInterrupt

    stopped = search(problem, report=interrupt)
    assert stopped.interrupted
    assert Auditor(problem).holds(stopped.design)


def test_where_nothing_holds_the_nearest_design_comes_back():
    _, problem = made(TOWN, sizes=FEW)
    problem = with_automatic_limits(with_fires(problem, 0.4, 30, ["B"]))
    outcome = search(problem)
    assert outcome.design is None
    assert not outcome.infeasible
    assert outcome.nearest.option[1:3].tolist() == [2, 2]
