"""The commands in these pages, run as printed."""

import re
import shlex
import shutil
from pathlib import Path

import pyogrio
import pytest
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

import epaopt
from epaopt import cli
from tests.builders import NETWORKS


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    shutil.copytree(NETWORKS, tmp_path / "networks")
    monkeypatch.chdir(tmp_path)

    def run(name):
        text = (NETWORKS.parent / "docs" / name).read_text("utf-8")
        commands = re.findall(r"^epaopt (.*)", "".join(re.findall(r"```sh(.*?)```", text, re.DOTALL)), re.M)
        assert {cli.run(shlex.split(command)) for command in commands} == {0}

    return run


def test_the_report_page(run_page):
    run_page("reference/report.md")
    assert "The design meets the limits" in Path("design.html").read_text("utf-8")
    assert Path("design.xlsx").read_bytes().startswith(b"PK")


def test_the_gis_page_names_every_field(run_page):
    run_page("reference/gis.md")
    page, fires = (NETWORKS.parent / "docs/reference/gis.md").read_text("utf-8"), {"fire_flow": "5lps"}
    epaopt.check("plan.inp", table="fire.gpkg", **fires).write_table("fire.shp")
    layers = [("plan.gpkg", "pipes"), ("plan.gpkg", "nodes"), ("fire.gpkg", "hydrants"), ("fire.shp", None)]
    for path, layer in [*layers, ("fire_nodes.shp", None), ("fire_hydrants.shp", None)]:
        assert set(pyogrio.read_info(path, layer=layer)["fields"]) <= set(re.findall(r"`(\w+)`", page))


def test_epanet_shows_what_the_page_says(run_page):
    run_page("guide/epanet-gui.md")
    epanet = ENepanet()
    epanet.ENopen("design.inp", "design.rpt", "")
    epanet.ENsolveH()
    nodes = range(1, epanet.ENgetcount(EN.NODECOUNT) + 1)
    pressure = {epanet.ENgetnodeid(node): epanet.ENgetnodevalue(node, EN.PRESSURE) for node in nodes}
    length = sum(epanet.ENgetlinkvalue(k + 1, EN.LENGTH) for k in range(epanet.ENgetcount(EN.LINKCOUNT)))
    epanet.ENclose()
    assert f"{min(pressure[name] for name in '234567'):.2f}" == "30.00"
    assert length == pytest.approx(8000)
    joints = {name for name in pressure if name.endswith("_j")}
    assert joints == set(re.findall(r"NODE\s+(\S+)\s+epaopt_joint", Path("design.inp").read_text())) != set()
