"""Parallel lines with draw-offs, and Habeebullah and Zaki's way to share the flow between them."""

from dataclasses import replace

import numpy as np

from epaopt.optimization.tree.cases import Cases
from epaopt.optimization.tree.layout import Tree
from epaopt.problem.snapshot import Snapshot
from epaopt.support.errors import InputError

_NAME = '[annual_cost] flow_split = "habeebullah-zaki"'
_STEEPEST_PRICE = 2.4  # the share's exponent has a pole at 2.5


def lines_of(tree: Tree) -> list[list[int]] | None:
    """The links of each line beyond the first fork; None unless the network is such a fan of series."""
    feeds: dict[int, list[int]] = {}
    for link in tree.order.tolist():
        feeds.setdefault(int(tree.up[link]), []).append(link)
    fork = next((links for links in tree.levels if len(links) > 1), tree.levels[0])
    lines = [[link] for link in fork.tolist()]
    for line in lines:
        while onwards := feeds.get(int(tree.down[line[-1]])):
            if len(onwards) > 1:
                return None
            line += onwards
    return lines if len(set(tree.up[fork].tolist())) == 1 else None


def with_stationary_split(cases: Cases, price_exponent: float) -> list[Snapshot]:
    """Each line keeps its fractions phi of flow, and takes a share of the total in proportion to

        (sum of length * phi^(2b / (5 + b))) ^ ((5 + b) / (5 - 2b)),

    at which one more litre costs the same in every line.
    """
    tree, b, length = cases.tree, price_exponent, cases.problem.network.links.length
    lines = lines_of(tree)
    if lines is None or len(lines) < 2 or any(cases.flow[line].min() < 0 for line in lines):
        raise InputError(
            f"{_NAME} needs unbranched lines that leave one node and only draw water. Remove it."
        )
    if b > _STEEPEST_PRICE:
        raise InputError(f"{_NAME} needs a price exponent b of at most {_STEEPEST_PRICE}. Remove it.")
    inflow = cases.flow[[line[0] for line in lines]]
    fractions = [cases.flow[line] / np.maximum(cases.flow[line[0]], 1e-300) for line in lines]
    weight = np.array(
        [length[line] @ phi ** (2 * b / (5 + b)) for line, phi in zip(lines, fractions, strict=True)]
    )
    weight = (weight / max(weight.max(), 1e-300)) ** ((5 + b) / (5 - 2 * b))
    wanted = inflow.sum(axis=0) * weight / np.maximum(weight.sum(axis=0), 1e-300)
    scale = np.ones(cases.source.shape)
    for line, factor in zip(lines, wanted / np.maximum(inflow, 1e-300), strict=True):
        scale[tree.down[line]] = factor
    return [
        replace(case, demand=case.demand * own) for case, own in zip(cases.snapshots, scale.T, strict=True)
    ]
