"""Where only a few sizes may be laid: which ones."""

import numpy as np

from epaopt.optimization.search.construction.rules import Rules
from epaopt.problem.arrays import Bools, Floats, Ints


def options_in(rules: Rules, series: Floats) -> Bools:
    """Per variable and option, whether it lays one of these sizes, or nothing."""
    laid = rules.tables.laid[rules.tables.pipes.leaders]
    return np.asarray((laid == 0) | np.isin(laid, series))


def keep_to_sizes_of(rules: Rules | None, choice: Ints) -> None:
    """Allows every option; but no further size, if the choice has as many as it may."""
    if rules:
        series = rules.sizes_in(choice)
        rules.tables.pipes.allow(options_in(rules, series) if len(series) == rules.max_sizes else None)


def series_for(rules: Rules, position: Floats, rng: np.random.Generator) -> Floats:
    """The sizes that serve a relaxed design best, at the price of head that each pipe's position implies."""
    assert rules.max_sizes
    pipes, laid = rules.tables.pipes, rules.tables.laid[rules.tables.pipes.leaders]
    price = pipes.price_of_head(position) * rng.uniform(1, 2.5)  # too small a pipe may be past mending
    value = np.where(pipes.allowed, pipes.cost + price[:, None] * pipes.loss, np.inf)
    sizes = np.unique(laid[laid > 0])
    value = np.minimum(value, 1e3 * (pipes.cost.sum() + 1))
    table = np.array(
        [np.where((laid == size) | (laid == 0), value, value.max()).min(axis=1) for size in sizes]
    )
    taken: list[int] = []
    for turn in range(3 * rules.max_sizes):  # fill the places, and then try each anew
        others = taken[turn >= rules.max_sizes :]
        taken = [
            *others,
            int(np.minimum(table, table[others].min(axis=0, initial=np.inf)).sum(axis=1).argmin()),
        ]
    return np.unique(sizes[taken])


def another_series(rules: Rules, series: Floats, rng: np.random.Generator) -> Floats:
    """With one size changed for another, mostly a near one."""
    sizes = np.unique(rules.tables.laid[rules.tables.laid > 0])
    if not len(series) or not len(unused := np.setdiff1d(sizes, series)):
        return sizes
    dropped = rng.integers(len(series))
    added = unused[(np.abs(np.log(unused / series[dropped])) * rng.lognormal(0, 0.7, len(unused))).argmin()]
    return np.append(np.delete(series, dropped) if len(series) == rules.max_sizes else series, added)
