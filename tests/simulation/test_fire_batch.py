from dataclasses import replace

import numpy as np
import pytest

from epaopt.config.options import PipeRule
from epaopt.problem.decisions.head import HeadChoice, HeadDecision
from epaopt.problem.design import Design
from epaopt.problem.loadings import Fire
from epaopt.problem.options import chosen
from epaopt.simulation.fire_batch import FireBatch
from epaopt.simulation.laws import pipe_loss
from epaopt.simulation.simulator import Simulator, verdict_version
from tests.builders import CASES, ROUGHNESS, packaged, problem_from, random_network

PUMPS = ("HEAD one", "HEAD three", "HEAD many", "HEAD three SPEED 1.1", "HEAD many SPEED 0.9", "POWER 12")
VALVES = ("PRV 38", "PSV 36", "FCV 20", "TCV 40", "PBV 2", "GPV loss", "PRV 70")
CURVES = """[CURVES]
one 40 42
three 0 58
three 40 44
three 70 20
many 0 60
many 20 55
many 50 40
many 90 5
loss 0 0
loss 20 1
loss 100 9
"""


def network_with_devices(seed):
    """A random town with a pump, a tank that may be full or empty, two valves, a check valve and emitters."""
    rng, law = np.random.default_rng(seed), list(ROUGHNESS)[seed % 3]
    text = random_network(seed, junctions=12, loops=4, law=law, minor_loss=4 * (seed % 2))
    a, b, c, d, e, f, g, h = (f"J{j}" for j in rng.permutation(12)[:8])
    pipe, first, second = f"300 150 {ROUGHNESS[law]} 0", *rng.choice(VALVES, 2)
    nodes = (
        f"[JUNCTIONS]\nV0 5 0\nV1 5 0\n[TANKS]\nT 44 {rng.choice([1, 3, 6])} 1 6 10 0\n[RESERVOIRS]\nW 9\n"
    )
    links = f"""[PIPES]
tank T {a} {pipe}
check {b} {c} {pipe} CV
out0 V0 {e} {pipe}
out1 V1 {g} {pipe}
[PUMPS]
pump W {h} {PUMPS[seed % len(PUMPS)]}
[VALVES]
valve0 {d} V0 150 {first} 2
valve1 {f} V1 150 {second} 0
[EMITTERS]
{a} 0.8
{e} 1.5
{CURVES}"""
    text = text.replace(" 300 ", " 200 ").replace("[PIPES]", nodes + "[PIPES]")
    return text.replace("[OPTIONS]", f"{links}[OPTIONS]\nEMITTER EXPONENT {0.5 + seed % 4 / 5}")


class Fires:
    """The same fires in the batch and in EPANET."""

    def __init__(self, problem, design=None):
        self.problem, self.simulator = problem, Simulator(problem, verdict_version(problem.network), 1e-7)
        self.batch, options = FireBatch(self.simulator.engine), problem.options
        if design:
            self.simulator.apply(design)
            tables = "diameter", "roughness", "parallel_diameter", "parallel_roughness"
            self.sizes = [chosen(getattr(options, table), design.option) for table in tables]
            self.batch.lay(*self.sizes)
        self.batch.freeze(self.simulator.fire_snapshot(self.case(0, 0.0)))
        self.start = self.in_epanet(0, 0.0).flow[0]
        self.hydrants = np.flatnonzero(problem.network.nodes.draws_water)

    def case(self, node, flow):
        return replace(self.problem.loadings[0], fire=Fire(int(node), float(flow)))

    def in_epanet(self, node, flow):
        return self.simulator.run(self.case(node, flow))

    def solved(self, flow, start=None):
        flows = np.full(len(self.hydrants), flow)
        (chunk,) = self.batch.solve(self.hydrants, flows, self.start if start is None else start)
        return chunk

    def compare(self, flow, every=1):
        """The share that the batch solved."""
        flows, solved = flow * np.linspace(0.5, 1, len(self.hydrants)), []
        for chunk in self.batch.solve(self.hydrants, flows, self.start):
            solved += chunk.solved.tolist()
            for k in np.flatnonzero(chunk.solved)[::every]:
                true = self.in_epanet(self.hydrants[chunk.which][k], flows[chunk.which][k])
                served = self.problem.network.nodes.draws_water
                assert chunk.head[served, k] == pytest.approx(true.head[0, served], abs=1e-3, rel=1e-5)
                assert chunk.flow[:, k] == pytest.approx(true.flow[0], abs=2e-4)
        assert len(solved) == len(flows)
        return np.mean(solved)


def with_parallel_pipes(seed):
    rules = {f"P{k}": PipeRule(action="parallel") for k in (0, 3, 5, 12)}
    problem = problem_from(network_with_devices(seed), {125: 30, 150: 40, 250: 90}, rules=rules)
    return Fires(problem, Design(np.random.default_rng(seed).integers(problem.options.count)))


@pytest.mark.parametrize("seed", range(36))
def test_random_towns_agree_with_epanet(seed):
    fires = with_parallel_pipes(seed) if seed % 5 < 2 else Fires(problem_from(network_with_devices(seed)))
    assert fires.compare(0.09) > 0.8


@pytest.mark.parametrize("name", sorted(path.name for path in CASES.glob("solve_*.inp")))
def test_each_kind_of_element_agrees_with_epanet(name):
    assert Fires(problem_from((CASES / name).read_text())).compare(0.08) == 1


@pytest.mark.parametrize("name", ["ky4", "ky13", "ky15", "Net3"])
def test_packaged_networks_agree_with_epanet(name):
    assert Fires(problem_from(packaged(name))).compare(0.03, every=25) > 0.99


def test_a_positional_valve_agrees_with_epanet():
    text = network_with_devices(0).replace("[EMITTERS]", "part J0 J7 100 PCV 40 3 opening\n[EMITTERS]")
    assert Fires(problem_from(text.replace("[CURVES]", "[CURVES]\nopening 50 20"))).compare(0.05) == 1


@pytest.mark.parametrize("head", [0.0, 30.0])
def test_a_chosen_pump_stands_in_for_the_file_s(head):
    problem = problem_from(network_with_devices(1).replace("W 9", "W 52"))
    pump = problem.network.links.index["pump"]
    decision = HeadDecision(id="pump", index=pump, kind="pump", lowest=0.0, highest=50.0)
    choice = HeadChoice(kind="pump", index=pump, head=head, flow=0.03)
    design = Design(problem.options.count - 1, choices=(choice,))
    assert Fires(replace(problem, decisions=(decision,)), design).compare(0.05) == 1


def test_a_fire_that_no_water_reaches_is_left_unsolved():
    text = random_network(0).replace("[RESERVOIRS]", "dry 0 0\n[RESERVOIRS]")
    fires = Fires(problem_from(text.replace("[OPTIONS]", "back dry J1 100 200 120 0 CV\n[OPTIONS]")))
    fires.hydrants = np.array([1, 5])
    assert fires.solved(0.02).solved.tolist() == [True, False]


def test_leakage_is_left_to_epanet():
    fires = Fires(problem_from(random_network(0).replace("[END]", "[LEAKAGE]\nP1 2 0\n[END]")))
    assert not fires.solved(0.02).solved.any()


@pytest.mark.parametrize("seed", range(6))
def test_a_warm_start_leads_to_the_same_heads(seed):
    fires = with_parallel_pipes(seed)
    cold, warm = fires.solved(0.05), fires.solved(0.05, fires.solved(0.03).flow)
    assert warm.solved.all()
    assert warm.head == pytest.approx(cold.head, abs=1e-3)


@pytest.mark.parametrize("seed", range(14))
def test_derivatives_match_differences(seed):
    fires, rng = with_parallel_pipes(seed), np.random.default_rng(seed)
    network, here = fires.problem.network, fires.solved(0.04)
    on_heads, on_flows = rng.normal(size=here.head.shape), 300 * rng.normal(size=here.flow.shape)
    influence, links = here.influence(on_heads, on_flows), network.links
    for link in (0, 1, 3, 8, links.index["out0"]):
        sums, losses = [], []
        for factor in (1.0005, 0.9995):
            diameter, roughness, parallel, beside = fires.sizes
            scale = np.where(np.arange(len(links)) == link, factor, 1)
            fires.batch.lay(diameter * scale, roughness, parallel * scale, beside)
            there = fires.solved(0.04, here.flow)
            sums.append((on_heads * there.head).sum(axis=0) + (on_flows * there.flow).sum(axis=0))
            pipe = links.length[link], diameter[link] * factor, roughness[link], links.minor_loss[link]
            losses.append(pipe_loss(network, here.flow[link], *pipe)[0])
        if parallel[link]:  # the pair's loss changes by nearly the same share as one pipe's
            drop = here.head[links.start[link]] - here.head[links.end[link]]
            losses = [loss * drop / np.mean(losses, axis=0) for loss in losses]
        expected = influence[link] * (losses[0] - losses[1])
        assert sums[0] - sums[1] == pytest.approx(expected, rel=0.03, abs=1e-4)
