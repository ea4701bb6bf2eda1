"""Seeded studies small enough to enumerate, with pumps, tanks, valves, inflows, fires and outages."""

import numpy as np
import pandas as pd

from epaopt import pipeline
from epaopt.config.build import build
from epaopt.config.study_file import open_study

CATALOG = pd.DataFrame({"diameter_mm": [80, 125, 200, 300], "cost_per_m": [21, 34, 63.5, 116]})


def small_system(seed, duration=None):
    """The text of an .inp with five to seven pipes, and the settings of its study."""
    rng = np.random.default_rng([seed, 12])
    pump, tank, valve, inflow, period, fire, outage = rng.random(7) < (0.4, 0.4, 0.3, 0.2, 0.5, 0.35, 0.3)
    count, pattern = int(rng.integers(3, 5)), "day" if period and duration is None else ""
    junctions = [f"J{j} {rng.uniform(0, 14):.1f} {rng.uniform(3, 14):.1f} {pattern}" for j in range(count)]
    ends = [(f"J{rng.integers(max(j - 2, 0), j)}", f"J{j}") for j in range(1, count)]
    ends += [("OUT" if pump else "R", "J0"), ("V" if valve else "J0", f"J{count - 1}")]
    sections = {"RESERVOIRS": [f"R {5 if pump else rng.uniform(52, 60):.1f}"], "OPTIONS": ["UNITS LPS"]}
    if pump:
        junctions.append("OUT 0 0")
        sections |= {
            "PUMPS": ["U R OUT HEAD C"],
            "CURVES": [f"C {rng.uniform(35, 50):.0f} {rng.uniform(46, 52):.0f}"],
        }
    if tank:
        sections["TANKS"] = [f"T {rng.uniform(43, 48):.1f} 3 0 7 {rng.uniform(12, 20):.0f} 0"]
        ends.append((f"J{rng.integers(count)}", "T"))
    if valve:
        junctions.append("V 5 0")
        kind, setting = (("PRV", 38), ("TCV", 20), ("FCV", 12))[rng.integers(3)]
        sections["VALVES"] = [f"W J0 V 200 {kind} {setting} 0"]
    if inflow and not tank:
        junctions.append(f"WELL 2 {-rng.uniform(1, 3):.1f}")
        ends.append(("WELL", f"J{rng.integers(count)}"))
    sections["PIPES"] = [
        f"P{k} {start} {end} {rng.uniform(200, 900):.0f} {rng.choice([125, 200, 200, 300])} 120"
        for k, (start, end) in enumerate(ends)
    ]
    sections["TIMES"] = [f"DURATION {6 * period if duration is None else duration}", "PATTERN TIMESTEP 2"]
    sections["PATTERNS"] = ["day 0.6 1.4 1.1 0.8"]
    if pump and tank and pattern and rng.random() < 0.5:
        sections["CONTROLS"] = ["LINK U CLOSED IF NODE T ABOVE 3.4", "LINK U OPEN IF NODE T BELOW 2.6"]
    order = (
        "RESERVOIRS",
        "TANKS",
        "PIPES",
        "PUMPS",
        "VALVES",
        "CURVES",
        "PATTERNS",
        "CONTROLS",
        "TIMES",
        "OPTIONS",
    )
    lines = [
        "[JUNCTIONS]",
        *junctions,
        *(row for name in order for row in (f"[{name}]", *sections.get(name, ()))),
    ]
    settings = {"catalog": CATALOG, "min_pressure": f"{rng.uniform(20, 30):.0f}m", "workers": 1, "bound": 0}
    settings |= {"fire_flow": f"{rng.uniform(10, 35):.0f}lps"} if fire else {}
    settings |= {"outages": "all", "outage_pressure": "12m"} if outage else {}
    settings |= {"max_velocity": "1.5m/s"} if rng.random() < 0.25 else {}
    settings |= {"min_velocity": "0.1m/s"} if rng.random() < 0.15 and not outage else {}
    settings |= {"default_action": "parallel"} if rng.random() < 0.15 and len(ends) < 6 else {}
    return "\n".join([*lines, "[END]", ""]), settings


def saved(folder, seed, **more):
    """Its path and settings, what was built from them, and the problem with its automatic limits."""
    text, settings = small_system(seed, **more)
    (path := folder / f"system{seed}-{len(text)}.inp").write_text(text)
    built = build(open_study(path, settings))
    return path, settings, built, pipeline.prepared(built)
