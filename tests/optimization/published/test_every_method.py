"""What all the methods on the sizing model promise."""

import json
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from epaopt.config.options import PipeRule, build_options
from epaopt.epanet import inp
from epaopt.optimization import method_named
from epaopt.problem.catalog import Catalog, Size
from epaopt.problem.loadings import Fire, Loading
from epaopt.problem.options import Action, chosen
from epaopt.problem.run import Run
from epaopt.support.errors import InputError
from tests.builders import SIZES, enumerated_optimum, problem_from, random_network
from tests.optimization.published.support import (
    each_model,
    each_solver,
    example,
    millimetres,
    solved,
    written,
)
from tests.optimization.tree.brute import least_cost, with_joint_in_a_dip

each_method = pytest.mark.parametrize("method", ["lp", "lpg", "ilp", "velocity", "moshnin"])
each_layout = pytest.mark.parametrize("split", [False, True])


@each_solver
@each_model
def test_on_a_tree_every_formulation_and_solver_finds_the_optimum(method, solver):
    text = random_network(4, junctions=5, loops=0)
    problem = problem_from(text)
    whole, split = (solved(method, problem, split, solver=solver)[1] for split in (False, True))
    assert whole == pytest.approx(enumerated_optimum(text))
    assert split == pytest.approx(solved("lp", problem, True)[1], rel=1e-6) and split < whole


@pytest.mark.parametrize("method", ["lp", "lpg"])
@pytest.mark.parametrize("seed", range(3))
def test_allowing_split_pipes_never_raises_the_cost(method, seed):
    problem = problem_from(random_network(seed, junctions=6, loops=3))
    whole, split = (solved(method, problem, split)[1] for split in (False, True))
    assert split <= whole


@each_method
@pytest.mark.parametrize(("seed", "law"), [(0, "H-W"), (1, "D-W"), (2, "C-M")])
def test_random_looped_networks_hold_as_written_without_slivers(method, seed, law):
    text = random_network(seed, junctions=9, loops=4, sources=1 + seed, law=law, minor_loss=3)
    problem = problem_from(text, max_velocity=1.7, max_pressure=60)
    outcome, _ = solved(method, problem, split=seed != 1)
    pressures, velocities = written(inp.parse(text.encode(), "n.inp", False), problem, outcome.design)
    assert min(pressures.values()) >= 20 - 1e-3 and velocities.max() <= 1.7 + 1e-3
    for link, split in outcome.design.splits.items():
        assert min(split.share, 1 - split.share) * problem.network.links.length[link] > 0.99
    json.dumps(outcome.details, allow_nan=False)


@each_method
@each_layout
def test_groups_parallel_pipes_cleaning_and_a_second_loading(method, split):
    rules = {
        "P0": PipeRule(action="parallel"),
        "P1": PipeRule(action="parallel_or_clean", clean_price=10, clean_roughness=140),
        "P2": PipeRule(group="street"),
        "P5": PipeRule(group="street"),
        "P6": PipeRule(action="replace"),
        "P7": PipeRule(action="fixed"),
    }
    problem = problem_from(random_network(1, junctions=7, loops=2).replace(" 300 ", " 150 "), rules=rules)
    peak = Loading(name="peak", limits=problem.limits, base_demands={6: 0.03})
    problem = replace(problem, loadings=(*problem.loadings, peak))
    design = solved(method, problem, split)[0].design
    assert design.option[2] == design.option[5] and not {2, 5} & design.splits.keys()
    assert chosen(problem.options.action, design.option)[[0, 7]].tolist() == [Action.PARALLEL, Action.KEEP]


@each_model
@each_layout
def test_each_piece_keeps_its_pressure_class(method, split):
    problem = problem_from(random_network(2, junctions=6, loops=1))
    weak = [
        Size(diameter=mm / 1e3 + 0.005, price=0.8 * price, pressure_class=32) for mm, price in SIZES.items()
    ]
    catalog = Catalog(tuple(sorted([*problem.catalog.sizes, *weak], key=lambda size: size.diameter)))
    problem = replace(problem, catalog=catalog, options=build_options(problem.network, catalog))
    classes = chosen(problem.options.pressure_class, solved(method, problem, split)[0].design.option)
    assert set(classes) == {32, np.inf}


DEVICES = """[JUNCTIONS]\nA 0 0\nB 5 20\nC 8 15\nD 0 0\nE -25 12\nF -22 9\n[RESERVOIRS]\nR 5\nS 41
[PIPES]\n1 A B 800 200 120\n2 B C 600 200 120\n3 A C 1200 200 120\n4 S C 900 200 120 0 CV\n5 D E 500 200 120
6 E F 400 200 120\n7 D F 700 200 120\n8 B F 300 200 120 0 Closed\n[PUMPS]\nP R A HEAD K
[VALVES]\nV C D 150 PRV 10\n[CURVES]\nK 45 38\n[OPTIONS]\nUNITS LPS\n"""


@each_method
@each_layout
def test_the_files_own_pump_valves_and_closed_pipe_are_respected(method, split):
    problem = problem_from(DEVICES)
    design = solved(method, problem, split)[0].design
    pressures, _ = written(inp.parse(DEVICES.encode(), "n.inp", False), problem, design)
    assert min(pressures[node] for node in "BCEF") >= 20 - 1e-3


@each_model
@each_layout
def test_the_design_honours_the_users_constraints(method, split):
    def constraints(model):
        model.alike = pyo.Constraint(model.sizes["2"], rule=lambda m, d: m.share["2", d] == m.share["5", d])
        model.stock = pyo.Constraint(expr=model.share["4", 254] == 1)
        model.wide = pyo.Constraint(expr=model.diameter["8"] >= 150)
        model.hospital = pyo.Constraint(expr=model.head["7", "base"] >= 193)

    built = example("two_loop")
    design = solved(method, built.problem, split, extra_constraints=constraints)[0].design
    sizes, mean = millimetres(built.problem, design), design.blend(built.problem.options.diameter)
    assert set(sizes["2"]) == set(sizes["5"]) and mean[1] == pytest.approx(mean[4])
    assert sizes["4"] == [254] and mean[7] >= 0.15 - 1e-9
    assert written(built.file, built.problem, design)[0]["7"] >= 33 - 2e-3


@each_model
def test_constraints_may_bring_their_own_binaries(method):
    def two_sizes(model):
        model.stocked = pyo.Var(model.sizes["P1"], domain=pyo.Binary)
        model.in_stock = pyo.Constraint(
            model.share.index_set(), rule=lambda m, p, d: m.share[p, d] <= m.stocked[d]
        )
        model.few = pyo.Constraint(expr=sum(model.stocked.values()) <= 2)

    problem = problem_from(random_network(0, junctions=6, loops=1))
    design = solved(method, problem, extra_constraints=two_sizes)[0].design
    assert len(set(design.option)) == 2 < len(set(solved(method, problem)[0].design.option))


def test_impossible_misspelt_and_misplaced_constraints_are_named():
    def run(method, size):
        hook = lambda model: model.add_component("c", pyo.Constraint(expr=model.share["1", size] >= 2))  # noqa: E731
        return method_named(method).solve(example("two_loop").problem, Run(extra_constraints=hook))

    outcome = run("lp", 254)
    assert outcome.design is None and "extra constraints" in outcome.warnings[0]
    with pytest.raises(InputError, match=r"model\.sizes"):
        run("ilp", 255)
    with pytest.raises(InputError, match="Use lp, lpg or ilp"):
        run("velocity", 254)


@each_method
def test_a_design_that_the_run_refuses_is_not_returned(method):
    problem = example("two_loop").problem
    first = solved(method, problem)[0].design.option
    accepts = lambda design: not np.array_equal(design.option, first)  # noqa: E731
    assert accepts(solved(method, problem, accepts=accepts)[0].design)


@pytest.mark.parametrize(("method", "reports"), [("lp", 2), ("lpg", 4), ("ilp", 6), ("moshnin", 25)])
def test_ctrl_c_returns_a_design_that_holds(method, reports):
    seen = []

    def report(progress):
        seen.append(progress.stage)
        if len(seen) == reports:
            raise KeyboardInterrupt

    assert solved(method, example("two_loop").problem, report=report)[0].interrupted


@each_method
def test_with_no_time_left_or_no_design_it_says_so_and_claims_no_proof(method):
    late = method_named(method).solve(example("two_loop").problem, Run(time_limit=0.0))
    assert late.design is None and "time limit" in late.warnings[0]
    short = method_named(method).solve(problem_from(random_network(0), min_pressure=70), Run())
    assert short.design is None and short.nearest is not None and not short.infeasible


@each_method
def test_what_lies_outside_their_scope_is_refused_by_name(method):
    unfit, text = method_named(method).unfit, random_network(0)
    for section, reason in (
        ("[TIMES]\nDURATION 6:00", "over time"),
        ("[EMITTERS]\nJ1 0.5", "pressure"),
        ("[CONTROLS]\nLINK P5 CLOSED IF NODE J1 BELOW 5", "controls"),
    ):
        assert reason in unfit(problem_from(text.replace("[END]", section)))
    problem = problem_from(text)
    fire = Loading(name="fire", limits=problem.limits, fire=Fire(0, 0.03))
    assert "fire" in unfit(replace(problem, loadings=(*problem.loadings, fire)))


@each_model
def test_no_pressure_class_binds_the_joint_of_a_pipe_that_was_split_before(method):
    problem = with_joint_in_a_dip()
    assert solved(method, problem, False)[1] == pytest.approx(least_cost(problem))
