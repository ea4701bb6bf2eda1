import numpy as np
import pytest

from epaopt.report.rounding import apportioned


@pytest.mark.parametrize("decimals", [0, 1, 2])
def test_parts_make_the_rounded_total_and_none_moves_a_whole_step(decimals):
    random, scale = np.random.default_rng(decimals), 10**decimals
    for count in range(1, 60):
        parts = random.uniform(-1e3, 1e6, count).round(3).tolist()
        shown = apportioned(parts, decimals)
        assert sum(round(part * scale) for part in shown) == round(round(sum(parts), decimals) * scale)
        assert np.abs(np.subtract(shown, parts)).max() < 1 / scale


def test_the_largest_remainder_goes_up_and_blanks_stay():
    assert apportioned([1.3, None, 2.4, 3.0, 4.3], 0) == [1, None, 3, 3, 4]


def test_a_total_that_is_no_sum_changes_nothing():
    assert apportioned([1.3, 2.4], 0, total=9.0) == [1.3, 2.4]


def test_the_summary_adds_up(odd_prices):
    *lines, total = (
        int(line.split()[-1].replace(",", ""))
        for line in odd_prices.summary().splitlines()
        if line.startswith(("new ", "total "))
    )
    assert sum(lines) == total == round(odd_prices.cost)
