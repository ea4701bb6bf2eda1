from contextlib import nullcontext

import pytest

import epaopt
from epaopt.epanet import inp
from epaopt.epanet.inp import checking
from epaopt.pipeline import size_limits
from tests.builders import random_network


def test_too_many_links_are_refused_before_the_rows_are_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "MOST_LINKS", 6)
    path = tmp_path / "city.inp"
    path.write_text(random_network(1).replace("[PIPES]", "[PIPES]\n;a comment\n\n").replace(" 300 ", " x "))
    with pytest.raises(epaopt.InputError, match=r"city.inp has 7 links, and epaopt optimises 6 at most"):
        epaopt.optimize(path, min_pressure="20m")
    with pytest.raises(epaopt.InputError, match="has 7 links"):
        epaopt.optimize(inp.parse(random_network(1).encode(), "city.inp", False), min_pressure="20m")


def test_too_long_a_period_is_refused_with_a_duration_that_will_do(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "MOST_VALUES", 13 * 10)

    def network(hours):
        times = f"[TIMES]\nDURATION {hours}\nHYDRAULIC TIMESTEP 0:30\n[END]"
        return inp.parse(random_network(1).replace("[END]", times).encode(), "long.inp", False)

    with pytest.raises(epaopt.InputError, match=r"48 steps.* 10 at most.* to 5 hours"):
        epaopt.optimize(network(24), min_pressure="20m")
    size_limits.refuse_too_large(network(5).network)


@pytest.mark.parametrize("most_read", [6, 7])
def test_check_is_advised_only_where_it_reads_the_file(tmp_path, monkeypatch, most_read):
    monkeypatch.setattr(size_limits, "MOST_LINKS", 5)
    for module in (size_limits, checking):
        monkeypatch.setattr(module, "MAX_ELEMENTS", most_read)
    (path := tmp_path / "city.inp").write_text(random_network(1))
    with pytest.raises(epaopt.InputError, match="one zone at a time") as refusal:
        epaopt.optimize(path, min_pressure="20m")
    with nullcontext() if "`check`" in str(refusal.value) else pytest.raises(epaopt.InputError):
        inp.read(path)
