import numpy as np
import pytest
import scipy.sparse as sp

from epaopt.config.options import PipeRule
from epaopt.epanet import inp
from epaopt.epanet.toolkit.library import NodeValue, Project
from epaopt.problem.design import Design, Split
from epaopt.simulation.engine import Engine
from epaopt.simulation.factors import Factors
from epaopt.simulation.linear import Devices, Lineariser
from epaopt.simulation.simulator import Simulator
from epaopt.simulation.steady import SnapshotSimulator, first_snapshots
from tests.builders import CASES, problem_from, random_network

SOLVABLE = sorted(path.name for path in CASES.glob("solve_*.inp"))
SIZES = {200: 60, 300: 100, 301: 101, 400: 180}


def read(name, **options):
    return problem_from((CASES / name).read_text(), SIZES, **options)


def heads_of_written_file(name, problem, design):
    """Per step, the heads that EPANET 2.2 gives for the patched file, in the problem's order."""
    patched = inp.patch(
        inp.parse((CASES / name).read_bytes(), name, check_engine=False), problem.options, design
    )
    with Project(patched.data) as project:
        project.call("setoption", 1, 1e-6)
        order = [project.integer("getnodeindex", node.encode()) - 1 for node in problem.network.nodes.ids]
        project.call("openH")
        project.call("initH", 10)
        heads, step = [], 1
        while step:
            project.seconds("runH")
            heads.append(project.node_values(NodeValue.HEAD)[order])
            step = project.seconds("nextH")
    return np.array(heads)


@pytest.mark.parametrize("name", SOLVABLE)
def test_a_frozen_step_has_the_heads_of_the_running_model(name):
    problem = read(name)
    running, frozen = Engine(problem), Engine(problem)
    for time, _ in running.steps():
        frozen.freeze(running.snapshot(problem.loadings[0], time))
        frozen.solve()
        assert frozen.heads() == pytest.approx(running.heads(), abs=1e-3)


@pytest.mark.parametrize(
    "name", ["solve_controls.inp", "solve_rules.inp", "solve_check_valve.inp", "solve_minor_losses.inp"]
)
def test_parallel_pipes_and_splits_in_memory_match_the_written_file(name):
    problem = read(name, rules={pipe: PipeRule(action="parallel") for pipe in ("P3", "P5", "P6")})
    option = np.ones(len(problem.network.links), int)
    option[problem.network.links.index["P6"]] = 0
    design = Design(option, {1: Split(0, 0.3), 3: Split(3, 0.8)})
    engine = Engine(problem, split=design.splits)
    engine.apply(design)
    in_memory = np.array([engine.heads() for _ in engine.steps()])
    assert in_memory == pytest.approx(heads_of_written_file(name, problem, design), abs=1e-3)


@pytest.mark.parametrize("name", SOLVABLE)
def test_sensitivities_match_a_small_change_in_epanet(name):
    problem = read(name)
    links, snapshots = problem.network.links, first_snapshots(problem)
    simulator, every = SnapshotSimulator(problem, snapshots, accuracy=1e-8), np.arange(len(links))
    option = np.where(links.is_pipe, 1, 0)
    [state] = simulator.simulate(Design(option))
    if problem.network.pressure_driven:
        assert (state.head - problem.network.nodes.elevation)[problem.network.nodes.is_junction].min() > 20
    loss, gradient = simulator.hydraulics.loss(state.flow, every, option)
    linear = Lineariser(problem.network).at(
        state,
        Devices(simulator.engines[0]).gradients(state, snapshots[0].closed, snapshots[0].setting, gradient),
    )
    pipes = np.flatnonzero(links.is_pipe)
    push = (simulator.hydraulics.loss(state.flow, every, 2 * option)[0] - loss)[pipes]
    predicted = linear.head_response(pipes) * push
    assert linear.influence(np.eye(len(state.head)))[pipes].T * push == pytest.approx(predicted, abs=1e-9)
    for column, pipe in enumerate(pipes):
        [changed] = simulator.simulate(Design(option + (every == pipe)))
        real = changed.head - state.head
        assert predicted[:, column] == pytest.approx(real, abs=0.03 * np.abs(real).max() + 5e-5)


def test_opening_a_network_leaves_the_working_folder_untouched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    before = tmp_path.stat().st_mtime_ns
    with Engine(read("clean.inp")) as engine:
        assert engine.solve() == 0
    assert tmp_path.stat().st_mtime_ns == before


@pytest.mark.parametrize("seed", range(4))
def test_contracted_factors_agree_with_the_dense_inverse(seed):
    rng = np.random.default_rng(seed)
    table = np.diag(rng.uniform(3, 4, 60))
    for node in range(59):  # a tree with a few loops, not symmetric in its values or its pattern
        later = rng.integers(node + 1, 60, 2)
        table[node, later[0]], table[later[seed % 2], node] = -rng.random(2) * 0.5
    rows, columns = rng.choice(60, 4, replace=False), rng.choice(60, 5, replace=False)
    factors, row_places, column_places = Factors(sp.csc_matrix(table)).contracted(rows, columns)
    inverse = factors.solved(np.eye(factors.size + 1), "N")
    assert factors.size < 40
    assert inverse[np.ix_(column_places, row_places)] == pytest.approx(
        np.linalg.inv(table)[np.ix_(columns, rows)], abs=1e-12
    )


@pytest.mark.parametrize("law", ["H-W", "D-W"])
def test_a_cold_run_does_not_depend_on_the_designs_before(law):
    rules = {pipe: PipeRule(action="parallel") for pipe in ("P1", "P4")}
    problem = problem_from(random_network(3, 8, 3, law=law, minor_loss=5), SIZES, rules=rules)
    used, rng = SnapshotSimulator(problem, first_snapshots(problem)), np.random.default_rng(0)
    for _ in range(20):
        design = Design(rng.integers(problem.options.count))
        fresh = SnapshotSimulator(problem, used.snapshots).simulate(design, cold=True)
        assert np.array_equal(used.simulate(design, cold=True)[0].flow, fresh[0].flow)


@pytest.mark.parametrize("version", ["2.2", "2.3"])
@pytest.mark.parametrize(("status", "setting"), [("[STATUS]\nV OPEN\n", np.nan), ("[STATUS]\nV 0\n", 0.0)])
def test_a_snapshot_tells_a_valve_held_open_from_one_set_to_zero(version, status, setting):
    text = "[JUNCTIONS]\nA 0\nB 0 5\n[RESERVOIRS]\nR 50\n[PIPES]\nP R A 100 200 120\nQ A B 900 100 120\n"
    problem = problem_from(f"{text}[VALVES]\nV A B 100 PRV 5\n{status}[OPTIONS]\nUNITS LPS\n")
    (snapshot,) = Simulator(problem, version).snapshots(problem.loadings[0], [0])
    assert snapshot.setting[-1] == pytest.approx(setting, abs=1e-6, nan_ok=True)
