"""Outages that outlast a tank. Limits lapse where no water arrives, so they would pass without a word."""

from collections import defaultdict

import numpy as np

from epaopt.problem.clock import hours_and_minutes
from epaopt.problem.operating_rules import LEVEL_TOLERANCE
from epaopt.support.wording import named
from epaopt.validation.checks import Check


class DryOutages:
    """Each tank is told once, by the outage that empties it soonest."""

    def __init__(self) -> None:
        self._found: dict[str, list[tuple[int, str, list[str]]]] = defaultdict(list)

    def add(self, check: Check) -> None:
        results, network = check.results, check.problem.network
        if check.loading.outage is None or results.lapsed is None or results.unbalanced_at is not None:
            return
        nodes = network.nodes
        dry = results.lapsed & ~results.lapsed[0] & nodes.draws_water
        for tank, shape in network.tanks.items():
            is_empty = results.head[:, tank] < nodes.elevation[tank] + shape.min_level + LEVEL_TOLERANCE
            if not is_empty[0] and dry[is_empty].any():
                names = [nodes.ids[node] for node in np.flatnonzero(dry[is_empty].any(axis=0))]
                time = int(results.times[is_empty.argmax()])
                self._found[nodes.ids[tank]].append((time, check.loading.name, names))

    def sentences(self) -> list[str]:
        said = []
        for tank, found in self._found.items():
            time, case, names = min(found)
            others = named("case", [repr(one[1]) for one in sorted(found)[1:]], most=3) if found[1:] else ""
            said.append(
                f"In case '{case}' tank {tank} runs empty {hours_and_minutes(time // 60 * 60)} h into the "
                f"run, and leaves {named('node', names, most=6)} without water. No limit was checked there "
                "from then on."
                + f" It runs empty in {others} too." * bool(others)
                + " To outlast a repair, give the tank a reserve of what is drawn meanwhile, under [[tanks]]."
            )
        return said
