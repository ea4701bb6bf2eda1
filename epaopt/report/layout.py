"""Places for the nodes that the file leaves off the map, in time about linear in their number.

Distances to a few pivots give a first picture (Brandes and Pich's pivot MDS). Stress steps on the pivots
and on each node's neighbours then spread it out. Points are complex numbers here.
"""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components, dijkstra, laplacian
from scipy.sparse.linalg import spsolve

from epaopt.problem.arrays import Bools, Floats, Ints
from epaopt.problem.network import Network

_Points = NDArray[np.complex128]
_FEWEST_PIVOTS, _PIVOT_TERMS = 24, 300_000  # a small network has every node for a pivot
_STEPS, _DAMPING = 60, 0.9
_GAP = 3.0  # between parts that no link joins, in typical pipe lengths


def on_the_map(network: Network) -> Bools:
    """The nodes that keep the file's coordinates. Some exports put every node on one point."""
    coordinates = network.nodes.coordinates
    known = np.isfinite(coordinates).all(axis=1)
    return np.asarray(known & bool(known.any() and np.ptp(coordinates[known], axis=0).any()))


def positions(network: Network) -> Floats:
    """(nodes, 2)."""
    known, given = on_the_map(network), network.nodes.coordinates
    if known.all():
        return given
    graph = _graph(network)
    points = _laid_out(graph)
    if known.any():
        points = _pinned(points, graph, known, given[known, 0] + 1j * given[known, 1])
    return np.column_stack([points.real, points.imag])


def _graph(network: Network) -> sp.csr_matrix:
    """Connected and symmetric. Lengths are evened out, so that no link shrinks to a dot."""
    links, count = network.links, len(network.nodes)
    pairs, first = np.unique(np.sort([links.start, links.end], axis=0), axis=1, return_index=True)
    typical = np.median(links.length[links.is_pipe]) if links.is_pipe.any() else 1.0
    lengths = np.clip(np.sqrt(links.length[first] / typical), 0.6, 2.0)
    graph = sp.csr_matrix((lengths, tuple(pairs)), shape=(count, count))
    _, heads = np.unique(connected_components(graph, directed=False)[1], return_index=True)
    bridges = np.arange(1, len(heads))
    graph += sp.csr_matrix((np.full(len(bridges), _GAP), (heads[bridges], heads[bridges // 2])), graph.shape)
    return sp.csr_matrix(graph + graph.T)


def _laid_out(graph: sp.csr_matrix) -> _Points:
    count = graph.shape[0]
    pivots, distance = _pivots(graph, min(count, max(_FEWEST_PIVOTS, _PIVOT_TERMS // count)))
    points = _projected(distance)
    spans = np.abs(points[:, None] - points[pivots])
    points *= (spans * distance).sum() / (spans**2).sum()
    points += np.random.default_rng(0).normal(0, 0.1, (count, 2)) @ [1, 1j]  # parts twigs that coincide
    points = _relaxed(points, pivots, distance, *_near_pairs(graph))
    points -= points.mean()
    return points * np.exp(-0.5j * np.angle((points**2).sum()))  # the long axis lies flat


def _pivots(graph: sp.csr_matrix, count: int) -> tuple[Ints, Floats]:
    """Each lies as far as it can from those before it. Distances are (nodes, pivots)."""
    pivots, columns, nearest = [], [], np.full(graph.shape[0], np.inf)
    for _ in range(count):
        pivots.append(int(nearest.argmax()))
        columns.append(dijkstra(graph, indices=pivots[-1]))
        nearest = np.minimum(nearest, columns[-1])
    return np.array(pivots), np.column_stack(columns)


def _projected(distance: Floats) -> _Points:
    squares = distance**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(centred.T @ centred)
    axes = centred @ vectors[:, -2:] / np.maximum(values[-2:], 1e-9 * values[-1]) ** 0.25
    return np.asarray(axes @ [1j, 1])


def _near_pairs(graph: sp.csr_matrix) -> tuple[Ints, Ints, Floats]:
    """Neighbours, and nodes that share one, with the distance to keep. Each pair stands both ways round."""
    owner = np.repeat(np.arange(graph.shape[0]), np.diff(graph.indptr))
    ones, others, lengths = [owner], [graph.indices], [graph.data]
    for skip in (1, 2, 3):
        at = np.flatnonzero(owner[skip:] == owner[:-skip])
        ones += [graph.indices[at], graph.indices[at + skip]]
        others += [graph.indices[at + skip], graph.indices[at]]
        lengths += [0.9 * (graph.data[at] + graph.data[at + skip])] * 2
    return np.concatenate(ones), np.concatenate(others), np.concatenate(lengths)


def _relaxed(
    points: _Points, pivots: Ints, distance: Floats, one: Ints, other: Ints, length: Floats
) -> _Points:
    """Each step moves every node to the weighted mean of where its partners would have it."""
    count = len(points)
    stands_for = np.bincount(distance.argmin(axis=1), minlength=len(pivots))
    weight = np.where(distance > 0, stands_for / np.maximum(distance**2, stands_for), 0)
    near = sp.csr_matrix((length**-2, (one, np.arange(len(one)))), shape=(count, len(one)))
    total = weight.sum(axis=1) + np.bincount(one, length**-2, count)
    for _ in range(_STEPS):
        pull = (weight * _misfit(points[:, None] - points[pivots], distance)).sum(axis=1)
        points = points + _DAMPING * (pull + near @ _misfit(points[one] - points[other], length)) / total
    return points


def _misfit(offset: _Points, wanted: Floats) -> _Points:
    return offset * (wanted / np.maximum(np.abs(offset), 1e-9) - 1)


def _pinned(points: _Points, graph: sp.csr_matrix, known: Bools, given: _Points) -> _Points:
    """Turns, mirrors and scales the picture onto the known nodes, and spreads the misfit along the links."""
    target, points = given - given.mean(), points - points[known].mean()
    points = max(points, points.conj(), key=lambda image: abs(np.vdot(image[known], target)))
    turn = np.exp(1j * np.angle(np.vdot(points[known], target)))
    points = given.mean() + points * turn * _scale(points, graph, known, given)
    springs = sp.csr_matrix(laplacian(graph.power(-1)))[~known]
    points[~known] -= spsolve(springs[:, ~known].astype(complex), springs[:, known] @ (given - points[known]))
    points[known] = given
    return points


def _scale(points: _Points, graph: sp.csr_matrix, known: Bools, given: _Points) -> float:
    """By the links that are drawn already, since one stray coordinate would upset the overall spread."""
    one, other = graph[known][:, known].nonzero()
    ratios = np.abs(given[one] - given[other]) / np.abs(points[known][one] - points[known][other])
    return float(np.median(ratios[ratios > 0]) if ratios.any() else given.std() / points[known].std())
