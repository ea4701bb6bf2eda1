"""Small studies with rules, budgets or optional pipes, and their optimum by brute force in plain EPANET."""

import itertools

import numpy as np
import pandas as pd

from epaopt import pipeline
from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.epanet.toolkit.library import LinkValue, NodeValue, Project

PRICES = {100: 26, 150: 41, 200: 63.5, 300: 116}
CATALOG = pd.DataFrame({"diameter_mm": list(PRICES), "cost_per_m": list(PRICES.values())})
KEPT, LEFT_OUT = -1, 0


class Town:
    """One reservoir, node 0, and a few junctions. Designs give each pipe a size in mm, KEPT or LEFT_OUT.

    The `hilltops` are junctions that have no demand, and lie too high for the minimum pressure.
    """

    def __init__(self, seed, junctions=5, loops=1, drawn=(100, 100, 150), hilltops=()):
        rng = np.random.default_rng([seed, 15])
        self.ends = [(int(rng.integers(max(j - 2, j > 1), j)), j) for j in range(1, junctions + 1)]
        spare = [pair for pair in itertools.combinations(range(1, junctions + 1), 2) if pair not in self.ends]
        self.ends += [spare[k] for k in rng.choice(len(spare), loops, replace=False)]
        self.length = rng.choice([60, 150, 300, 500, 800], len(self.ends)) + rng.integers(
            30, size=len(self.ends)
        )
        self.drawn = rng.choice(drawn, len(self.ends))
        self.drawn[0] = 200
        self.ground, self.demand = (
            rng.uniform(0, 18, junctions).round(1),
            rng.uniform(3, 16, junctions).round(1),
        )
        for node in hilltops:
            self.ground[node - 1], self.demand[node - 1] = 55, 0
        rows = ["[JUNCTIONS]", *(f"N{j + 1} {self.ground[j]} {self.demand[j]}" for j in range(junctions))]
        rows += ["[RESERVOIRS]", "N0 50", "[PIPES]"]
        rows += [f"P{k} N{a} N{b} {self.length[k]} {self.drawn[k]} 120" for k, (a, b) in enumerate(self.ends)]
        self.text = "\n".join([*rows, "[OPTIONS]", "UNITS LPS", "ACCURACY 0.00001", "[END]", ""])

    def study(self, folder, **settings):
        """The arguments of `optimize`."""
        (path := folder / "town.inp").write_text(self.text)
        return path, {"catalog": CATALOG, "min_pressure": "28m", "workers": 1, "bound": 0} | settings

    def problem(self, folder, **settings):
        built = build(open_study(*self.study(folder, **settings)))
        return built, pipeline.prepared(built)

    def price(self, design):
        return float(
            sum(PRICES.get(size, 0) * length for size, length in zip(design, self.length, strict=True))
        )

    def designs(self, *extra):
        return sorted(itertools.product([*extra, *PRICES], repeat=len(self.ends)), key=self.price)

    def pressures(self, designs, fire=None):
        """For each design in turn. A fire is a junction's place and a flow in L/s."""
        with Project(self.text.encode(), "2.3") as project:
            links = list(range(1, len(self.ends) + 1))
            if fire:
                project.call("setnodevalue", fire[0] + 1, 1, float(self.demand[fire[0]] + fire[1]))
            project.call("openH")
            for design in designs:
                sizes = [size if size > 0 else drawn for size, drawn in zip(design, self.drawn, strict=True)]
                project.set_link_values(LinkValue.DIAMETER, links, list(map(float, sizes)))
                project.set_link_values(
                    LinkValue.INITIAL_STATUS, links, [1.0 * (s != LEFT_OUT) for s in design]
                )
                project.call("initH", 10)
                project.seconds("runH")
                pressure = project.node_values(NodeValue.HEAD)[:-1] - self.ground
                if LEFT_OUT in design:  # no limit binds where nothing is laid, and no water is drawn
                    is_dry = ~np.isin(np.arange(1, len(pressure) + 1), [*self._fed(np.abs(design), 1)])
                    pressure[is_dry] = np.where(self.demand[is_dry], -np.inf, np.inf)
                yield pressure

    def cheapest(self, designs, minimum=28):
        designs, again = itertools.tee(designs)
        runs = zip(designs, self.pressures(again), strict=True)
        return next(
            (self.price(design) for design, pressure in runs if pressure.min() >= minimum - 1e-3), None
        )

    def obeys(self, design, telescoping=True, min_stretch=100, max_sizes=None):
        size = [own if own >= 0 else drawn for own, drawn in zip(design, self.drawn, strict=True)]
        new = [k for k, own in enumerate(design) if own > 0]
        if max_sizes and len({design[k] for k in new}) > max_sizes:
            return False
        if telescoping and not all(size[k] == min(PRICES) or self._is_fed(size, k) for k in new):
            return False
        return all(self._stretch(design, size, k) >= min_stretch for k in new)

    def _is_fed(self, size, pipe):
        return bool(self._fed(size, size[pipe]) & {*self.ends[pipe]})

    def _fed(self, size, least):
        fed = {0}
        for _ in self.ends:
            fed.update(*(ends for k, ends in enumerate(self.ends) if size[k] >= least and fed & {*ends}))
        return fed

    def _stretch(self, design, size, pipe):
        """Its length; infinite if it is a whole run, or goes on in an old pipe."""
        meeting = [
            [k for k, ends in enumerate(self.ends) if node in ends and size[k]]
            for node in range(1, len(self.ground) + 1)
        ]
        joints, stretch = [{*pair} for pair in meeting if len(pair) == 2], {pipe}
        for _ in self.ends:
            stretch.update(*(pair for pair in joints if pair & stretch and len({size[k] for k in pair}) == 1))
        is_cut = any(pair & stretch and pair - stretch for pair in joints)
        return sum(self.length[[*stretch]]) if is_cut and all(design[k] > 0 for k in stretch) else np.inf

    def best_plan(self, budget, fire_flow=None, obeys=lambda design: True):
        """How many are short and by how much, of the best that leaves none over 5 cm worse off than today."""
        designs = [one for one in self.designs(KEPT) if self.price(one) <= budget and obeys(one)]
        fires = [(j, fire_flow) for j in range(len(self.ground))] if fire_flow else []
        short = np.array([28 - np.array([*self.pressures(designs)])])
        short = np.array([*short, *(14 - np.array([*self.pressures(designs, fire)]) for fire in fires)])
        allowed = np.where(short[:, :1] > 1e-3, short[:, :1] + 0.05, 0) + 1e-3  # (cases, designs, nodes)
        worst = short[0].copy()
        for j, in_fire in enumerate(short[1:]):
            is_low = short[0, 0] > 14
            worst = np.maximum(worst, np.where(is_low, in_fire, 0))
            worst[:, j] = np.maximum(worst[:, j], np.where(is_low, 0, in_fire).max(axis=1))
        kept = worst[(short <= allowed).all(axis=(0, 2))]
        return min((int((row > 1e-3).sum()), float(row[row > 1e-3].sum())) for row in kept)
