import numpy as np
import pytest

import epaopt
from epaopt.epanet import inp
from tests.builders import packaged
from tests.plain_epanet import PlainEpanet
from tests.simulation.test_fire_batch import network_with_devices

LINE = """[JUNCTIONS]
A 10 0
B 30 1
knoll 48 1
[RESERVOIRS]
R 60
[PIPES]
P1 R A 1000 200 120
P2 A B 10 300 120
P3 A knoll 10 300 120
[OPTIONS]
UNITS LPS
"""
TOWER = """[JUNCTIONS]
A 0 10 day
[TANKS]
T 20 6 0.5 8 10 0
[RESERVOIRS]
R 23
[PIPES]
P T A 1 1000 120
standby R A 1 1000 120 0 Closed
[PATTERNS]
day 0 0 1 0
[TIMES]
DURATION 3
[OPTIONS]
UNITS LPS
"""


def table(tmp_path, text, **settings):
    (tmp_path / "net.inp").write_text(text)
    return epaopt.fire_flow(tmp_path / "net.inp", **settings).set_index("node")


def flow_that_loses(head):
    return (head * 120**1.852 * 0.2**4.871 / (10.66672 * 1000)) ** (1 / 1.852)


def assert_within_half_a_percent(path, every):
    """A little less than the available flow leaves every customer 14 m, and a little more does not."""
    epanet, customers = PlainEpanet(path, 1e-6), inp.read(path).network.nodes.draws_water
    found, bound = epaopt.fire_flow(path, fire_pressure="14m"), customers & (epanet.run()[0] >= 14)
    assert len(found) == customers.sum()
    for row in found[::every].itertuples():
        below, above = (epanet.run((row.node, row.available_flow_m3_s * k))[0] for k in (0.995, 1.005))
        assert below[bound].min() >= 14
        if not bound[epanet.node(row.node)]:
            assert row.available_flow_m3_s == 0
        elif row.available_flow_m3_s < 0.5:
            assert above[epanet.node(row.limited_by)] < 14


@pytest.mark.parametrize("name", ["ky4", "ky3", "ky5", "Balerma"])
def test_available_flows_of_packaged_networks(name, tmp_path):
    path = tmp_path / "net.inp"
    path.write_bytes(packaged(name).read_bytes())
    assert_within_half_a_percent(path, every=23)


@pytest.mark.parametrize("seed", range(12))
def test_available_flows_of_random_towns(seed, tmp_path):
    (tmp_path / "net.inp").write_text(network_with_devices(seed))
    assert_within_half_a_percent(tmp_path / "net.inp", every=1)


def test_a_hydrant_fails_where_another_node_gives_way(tmp_path):
    row = table(tmp_path, LINE, fire_nodes="A", fire_flow="60lps").loc["A"]
    assert row.available_flow_m3_s == pytest.approx(flow_that_loses(16) - 0.002, rel=1e-3)
    assert (row.limited_by, row.passes) == ("B", False)
    assert row.static_pressure_m == pytest.approx(50, abs=0.05) and row.residual_pressure_m > 14


def test_a_node_that_is_low_without_a_fire_is_named_once_and_limits_no_other(tmp_path):
    found = table(tmp_path, LINE, fire_flow="10lps")
    assert found.available_flow_m3_s["knoll"] == 0 and found.passes.to_dict() == {"B": True, "knoll": False}
    assert sum("knoll" in warning for warning in found.attrs["warnings"]) == 1


def test_without_a_needed_flow_only_the_available_is_given(tmp_path):
    row = table(tmp_path, LINE, max_fire_flow="20lps").loc["B"]
    assert row.available_flow_m3_s == pytest.approx(0.02, rel=1e-4)
    assert row[["needed_flow_m3_s", "residual_pressure_m", "passes"]].isna().all()
    assert row.limited_by is None or np.isnan(row.limited_by)


def test_a_case_s_velocity_limit_and_all_junctions_count(tmp_path):
    case = {"name": "slow", "fire_nodes": ["B"], "max_velocity": "1m/s"}
    row = table(tmp_path, LINE, cases=[case]).loc["B"]
    assert (row.case, row.limited_by, row.limited_by_kind) == ("slow", "P1", "pipe")
    assert row.available_flow_m3_s == pytest.approx(np.pi * 0.01 - 0.002, rel=2e-3)
    high = LINE.replace("A 10 0", "A 40 0")
    assert table(tmp_path, high, pressure_at="all").limited_by["B"] == "A"
    assert table(tmp_path, high).limited_by["B"] == "B"


@pytest.mark.parametrize("minutes", [60, 95])
def test_a_tank_falls_for_as_long_as_the_fire_burns(minutes, tmp_path):
    """The customer draws in the first hour of the fire only."""
    settings = {"fire_flow": "20lps", "fire_duration": f"{minutes}min", "fire_pressure": "22m"}
    row, area, seconds = table(tmp_path, TOWER, **settings).loc["A"], np.pi * 25, 60 * minutes
    assert row.time_s == 7200 and row.static_pressure_m == pytest.approx(26, abs=1e-3)
    assert row.residual_pressure_m == pytest.approx(26 - (36 + 0.02 * seconds) / area, abs=1e-3)
    assert row.available_flow_m3_s == pytest.approx((4 * area - 36) / seconds, rel=1e-3)


def test_controls_react_only_to_a_fire_that_lasts(tmp_path):
    text = TOWER + "[CONTROLS]\nLINK standby OPEN IF NODE T BELOW 3\nLINK P CLOSED IF NODE T BELOW 3\n"
    settings = {"fire_flow": "100lps", "fire_pressure": "22m"}
    assert table(tmp_path, text, **settings).residual_pressure_m["A"] == pytest.approx(26, abs=1e-2)
    assert not table(tmp_path, TOWER, **settings, fire_duration="2h").passes["A"]
    assert table(tmp_path, text, **settings, fire_duration="2h").residual_pressure_m["A"] == pytest.approx(
        23, abs=0.1
    )
