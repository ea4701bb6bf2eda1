"""The guides' commands run, and the designs that they show meet the limits at the cost shown.

Their searches are left out.
"""

import re

import numpy as np
import pytest

from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.pipeline.validating import judged, prepared
from epaopt.problem.design import Design
from tests.test_docs import beside_the_examples, blocks, follow  # noqa: F401


def on_between(step, *spells):
    return [
        any((hour - start) % 24 < (end - start) % 24 for start, end in spells) for hour in range(0, 24, step)
    ]


@pytest.mark.usefixtures("beside_the_examples")
@pytest.mark.parametrize(
    ("page", "study", "bores", "values"),
    [
        (
            "energy-bill.md",
            "bill.toml",
            [],
            [on_between(1, (22, 7)), on_between(1, (6, 16), (20, 23)), [1, 43.15, 29.11]],
        ),
        (
            "village-scheme.md",
            "village.toml",
            [123, 103, 58, 84, 58, 69, 58],
            [[9], [2], on_between(2, (4, 6), (20, 2)), [1, 0]],
        ),
    ],
)
def test_the_design_shown(page, study, bores, values, capsys):
    follow(page, capsys)
    built = build(open_study(study))
    problem, (shown,) = prepared(built), blocks(f"docs/guide/{page}", "output")
    option = np.zeros(len(problem.network.links), int)
    option[: len(bores)] = [
        np.abs(problem.options.diameter[k] - mm / 1000).argmin() for k, mm in enumerate(bores)
    ]
    choices = [
        one.choice(np.array(value, float)) for one, value in zip(problem.decisions, values, strict=True)
    ]
    found = judged(built.file, problem, Design(option, choices=tuple(choices)), pressure_driven=False)
    cost = float(re.search(r"\d[\d,.]+", shown)[0].replace(",", ""))
    assert found.verdict.holds and found.cost == pytest.approx(cost, rel=5e-5)
    for decision, choice in zip(problem.decisions, choices, strict=True):
        assert decision.described(choice).wording.partition("{")[0] in shown
