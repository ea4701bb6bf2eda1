"""Where the joints and parallel pipes of a design go on the map."""

import numpy as np

from epaopt.problem.arrays import Floats
from epaopt.problem.network import Network

_TWIN_OFFSET = 0.06  # as a share of the drawn length


def drawn_path(network: Network, link: int) -> Floats | None:
    """From the start node through the vertices to the end node; None if an end is not on the map."""
    links, coordinates = network.links, network.nodes.coordinates
    vertices = links.vertices.get(link, np.empty((0, 2)))
    path = np.vstack([coordinates[links.start[link]], vertices, coordinates[links.end[link]]])
    return None if np.isnan(path).any() else path


def divide(path: Floats, share: float) -> tuple[Floats, int]:
    """The point at this share of the drawn length, and how many vertices come before it."""
    along = np.concatenate([[0.0], np.cumsum(np.hypot(*np.diff(path, axis=0).T))])
    reach = share * along[-1]
    point = np.array([np.interp(reach, along, axis) for axis in path.T])
    return point, int((along[1:-1] < reach).sum())


def cut(path: Floats, share: float) -> list[Floats]:
    """The two paths that meet at this share of the drawn length."""
    joint, before = divide(path, share)
    return [np.vstack([path[: before + 1], joint]), np.vstack([joint, path[before + 1 :]])]


def beside(path: Floats) -> Floats:
    """Vertices that draw a second pipe a little to the left of the path."""
    if len(path) == 2:
        path = np.array([path[0], divide(path, 0.2)[0], divide(path, 0.8)[0], path[1]])
    length = np.hypot(*np.diff(path, axis=0).T).sum()
    across = (path[2:] - path[:-2])[:, ::-1] * [-1, 1]
    size = np.hypot(*across.T)[:, None]
    return path[1:-1] + _TWIN_OFFSET * length * across / np.where(size > 0, size, 1)
