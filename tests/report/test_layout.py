from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import procrustes
from scipy.spatial.distance import pdist

from epaopt.epanet import inp
from epaopt.report.layout import positions
from tests.builders import random_network


def network_of(text):
    return inp.parse(text.encode(), "test.inp", check_engine=False).network


def with_coordinates(network, coordinates):
    return replace(network, nodes=replace(network.nodes, coordinates=coordinates))


def grid(across, down):
    """A network without coordinates, and where its nodes belong. Its last node is the reservoir."""
    count = across * down
    ends = [(n - 1, n) for n in range(count) if n % down] + [(n - down, n) for n in range(down, count)]
    lines = ["[JUNCTIONS]", *(f"{n} 0 1" for n in range(count - 1)), "[RESERVOIRS]", f"{count - 1} 50"]
    lines += ["[PIPES]", *(f"P{k} {a} {b} 100 200 130" for k, (a, b) in enumerate(ends)), "[END]"]
    return network_of("\n".join(lines)), 100.0 * np.column_stack(np.divmod(np.arange(count), down))


@pytest.mark.parametrize("shape", [(6, 4), (60, 40)])
def test_a_grid_comes_out_as_a_grid(shape):
    network, truth = grid(*shape)
    assert procrustes(truth, positions(network))[2] < 0.01


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_known_nodes_stay_and_the_rest_fall_into_place(share):
    network, truth = grid(14, 10)
    truth += [431_000, 5_200_000]
    known = np.random.default_rng(1).random(len(truth)) < share
    found = positions(with_coordinates(network, np.where(known[:, None], truth, np.nan)))
    assert (found[known] == truth[known]).all()
    assert np.median(np.hypot(*(found - truth)[~known].T)) < 50


@pytest.mark.parametrize("seed", range(12))
def test_no_two_nodes_coincide(seed):
    junctions = 1 + 5 * seed
    network = network_of(random_network(seed, junctions, loops=seed % 4 if seed else 0))
    if seed % 2:  # as some GIS tools export it
        network = with_coordinates(network, np.zeros((junctions + 1, 2)))
    points = positions(network)
    link = np.median(np.hypot(*(points[network.links.start] - points[network.links.end]).T))
    assert pdist(points).min() > 0.05 * link


def test_separate_systems_lie_apart():
    text = "[JUNCTIONS]\nA 0 1\nB 0 1\n[RESERVOIRS]\nR 9\nS 9\n[PIPES]\n1 R A 9 99 99\n2 S B 9 99 99\n[END]"
    a, b, r, s = positions(network_of(text)) @ [1, 1j]
    assert min(abs(a - b), abs(r - s)) > 2 * max(abs(a - r), abs(b - s))
