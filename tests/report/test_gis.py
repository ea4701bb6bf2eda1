"""The layers as GDAL reads them, against the written .inp as WNTR reads and runs it."""

import json
import struct
import sys

import numpy as np
import pandas as pd
import pyogrio
import pytest
import wntr

import epaopt
from epaopt import InputError, cli
from tests.builders import NETWORKS
from tests.report.support import QUICK

FORMATS = [".geojson", ".gpkg", ".shp"]
PSI, GPM = 0.3048 / 0.4333, 6.30901964e-5
SHORT = {  # a shapefile's names for the fields that are read here
    "prev_in": "previous_size_in",
    "prev_mm": "previous_size_mm",
    "p_psi": "pressure_psi",
    "p_m": "pressure_m",
    "p0_m": "previous_pressure_m",
    "v_m_s": "top_velocity_m_s",
    "v0_m_s": "previous_velocity_m_s",
    "avail_gpm": "available_gpm",
}


def read(path, layer):
    """The layer's features by ID, with their coordinates under `shape`, and its coordinate system."""
    options = {"layer": layer} if path.suffix == ".gpkg" else {}
    if path.suffix == ".geojson":
        options = {"where": f"layer = '{layer}'"}
    elif path.suffix == ".shp" and layer != "pipes":
        path = path.with_stem(f"{path.stem}_{layer}")
    meta, _, shapes, fields = pyogrio.raw.read(path, **options)
    table = pd.DataFrame(dict(zip(meta["fields"], fields, strict=True))).rename(columns=SHORT)
    table["shape"] = [shape and _coordinates(shape) for shape in shapes]
    return table.set_index(layer.removesuffix("s")), meta["crs"]


def _coordinates(binary):
    is_point = struct.unpack_from("<I", binary, 1) == (1,)
    return np.frombuffer(binary, "<f8", offset=5 if is_point else 9).reshape(-1, 2).tolist()


@pytest.fixture(scope="module")
def plan(tmp_path_factory):
    """The town, with a bend in every pipe."""
    model = wntr.network.WaterNetworkModel(str(NETWORKS / "town.inp"))
    for _, pipe in model.pipes():
        middle = np.mean([pipe.start_node.coordinates, pipe.end_node.coordinates], axis=0)
        pipe.vertices = [tuple((middle + 7.25).tolist())]
    path = tmp_path_factory.mktemp("gis") / "town.inp"
    wntr.network.write_inpfile(model, str(path), units="LPS")
    settings = {"catalog": NETWORKS / "town_catalog.csv", "min_pressure": "25m", "default_action": "replace"}
    return model, epaopt.optimize(path, **settings, **QUICK | {"time_limit": 0.5})


@pytest.mark.parametrize("suffix", FORMATS)
def test_a_plan_has_its_shapes_sizes_costs_and_readings_before_and_after(plan, suffix, tmp_path):
    (given, result), path = plan, tmp_path / f"plan{suffix}"
    result.write_table(path, crs="epsg:27700")
    (pipes, crs), (nodes, _), model = read(path, "pipes"), read(path, "nodes"), result.to_wntr()
    assert crs == "EPSG:27700"
    before, after = (wntr.sim.EpanetSimulator(one).run_sim(str(tmp_path / "run")) for one in (given, model))
    assert list(pipes.index) == model.pipe_name_list
    for name, pipe in model.pipes():
        row, route = pipes.loc[name], [pipe.start_node.coordinates, *pipe.vertices, pipe.end_node.coordinates]
        assert len(route) == 3 and np.allclose(row["shape"], route)
        assert (row["from"], row["to"]) == (pipe.start_node_name, pipe.end_node_name)
        assert row.size_mm == pytest.approx(pipe.diameter * 1e3)
        assert row.previous_size_mm == pytest.approx(given.get_link(name).diameter * 1e3)
        assert row.top_velocity_m_s == pytest.approx(after.link["velocity"][name][0], abs=0.01)
        assert row.previous_velocity_m_s == pytest.approx(before.link["velocity"][name][0], abs=0.01)
    for name, node in model.junctions():
        assert nodes["shape"][name] == [list(node.coordinates)]
        assert nodes.pressure_m[name] == pytest.approx(after.node["pressure"][name][0], abs=0.02)
        assert nodes.previous_pressure_m[name] == pytest.approx(before.node["pressure"][name][0], abs=0.02)
    assert pipes.cost.sum() == pytest.approx(result.cost) and result.cost > 0
    projects = {number: list(part.index) for number, part in pipes.groupby("project")}
    assert projects == dict(enumerate(result.projects.pipes, 1))
    assert list(pipes.project.isna()) == list(pipes.work == "Kept")


@pytest.mark.parametrize("suffix", FORMATS)
def test_us_units_pumps_and_a_degree_system(net3, suffix, tmp_path):
    net3.write_table(path := tmp_path / f"réseau{suffix}", crs=4326)
    (pipes, crs), (nodes, _) = read(path, "pipes"), read(path, "nodes")
    assert crs == "EPSG:4326"
    assert (pipes.length_ft["247"], pipes.previous_size_in["247"]) == pytest.approx((4285, 16))
    assert nodes.pressure_psi["15"] == pytest.approx(net3.nodes.set_index("node").pressure_m["15"] / PSI)
    assert read(path, "devices")[0].kind.to_dict() == {"10": "pump", "335": "pump"}
    assert nodes["shape"]["River"] == [[24.15, 31.06]]


@pytest.mark.parametrize("suffix", FORMATS)
def test_fireflow_writes_its_hydrants_and_warns_without_a_system(suffix, tmp_path, capsys):
    path, fires = tmp_path / f"fire{suffix}", ["--fire-flow", "1500gpm", "--fire-nodes", "tag:HYDRANT"]
    cli.run(["fireflow", str(NETWORKS / "subdivision.inp"), *fires, "--table", str(path), "--json"])
    answer, (hydrants, _) = json.loads(capsys.readouterr().out), read(path, "hydrants")
    flows = {one["node"]: one["available_flow_m3_s"] / GPM for one in answer["hydrants"]}
    assert hydrants.available_gpm.to_dict() == pytest.approx(flows) and len(flows) == 4
    assert list(hydrants["shape"]) == list(read(path, "nodes")[0]["shape"][hydrants.index])
    assert set(read(path, "pipes")[0].size_in) == {8}
    assert any("Give --crs" in warning for warning in answer["warnings"])


@pytest.mark.parametrize("suffix", FORMATS)
def test_ids_stay_text_and_no_place_is_made_up(awkward, suffix, tmp_path):
    awkward.write_table(path := tmp_path / f"awkward{suffix}")
    (pipes, _), (nodes, _), model = read(path, "pipes"), read(path, "nodes"), awkward.to_wntr()
    assert set(pipes.index) == set(model.pipe_name_list) > {"=1+1", "007", "@main_p"}
    assert set(nodes.index) == set(model.node_name_list) > {"007", "</script>"}
    assert set(pipes["shape"]) == set(nodes["shape"]) == {None}


def test_the_pieces_of_a_split_pipe_meet_where_the_written_file_has_their_joint(tmp_path):
    path, settings = tmp_path / "split.geojson", {"method": "lp", "split": True, "crs": "EPSG:3857"}
    result = epaopt.optimize(NETWORKS / "two_loop.toml", table=path, **settings, **QUICK)
    (pipes, crs), (nodes, _), model = read(path, "pipes"), read(path, "nodes"), result.to_wntr()
    assert crs == "EPSG:3857" and "joint" in set(nodes.kind)
    for name, pipe in model.pipes():
        ends = [pipe.start_node.coordinates, pipe.end_node.coordinates]
        assert np.allclose(pipes["shape"][name], ends, atol=0.01)
        assert np.allclose(nodes["shape"][pipe.end_node_name], ends[1], atol=0.01)


def test_some_nodes_without_coordinates_are_named(tmp_path):
    extra = "[JUNCTIONS]\nBodø 150 0\n[PIPES]\n9 2 Bodø 100 100 130\n[END]"
    text = (NETWORKS / "two_loop.inp").read_text().replace("[END]", extra)
    (tmp_path / "n.inp").write_text(text, "utf-8")
    result = epaopt.check(tmp_path / "n.inp", table=tmp_path / "n.shp", crs="EPSG:4326")
    said = " ".join(result.warnings)
    assert "no coordinates for node Bodø" in said and "are not the degrees" in said
    pipes = read(tmp_path / "n.shp", "pipes")[0]
    assert list(pipes.to[pipes["shape"].isna()]) == ["Bodø"]


def test_a_geopackage_is_replaced_only_if_all_of_it_is_ours(too_high, tmp_path):
    too_high.write_table(path := tmp_path / "city.gpkg")
    too_high.write_table(path)
    assert pyogrio.list_layers(path)[:, 0].tolist() == ["pipes", "nodes"]
    pyogrio.raw.write(path, None, [np.array([1])], ["owner"], layer="parcels")
    data = path.read_bytes()
    with pytest.raises(InputError, match="layer parcels, which epaopt did not write"):
        too_high.write_table(path)
    assert path.read_bytes() == data


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"table": "a.gpkg", "crs": "British National Grid"}, "Write it like EPSG:27700"),
        ({"table": "a.shp", "crs": "EPSG:999999"}, "no coordinate system EPSG:999999"),
        ({"table": "a.kml"}, r"\.geojson, \.gpkg or \.shp"),
        ({"table": "missing/a.shp"}, "does not exist"),
    ],
)
def test_bad_settings_are_refused_before_the_search(settings, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        epaopt.optimize(NETWORKS / "two_loop.toml", output="design.inp", **settings)
    assert not list(tmp_path.iterdir())


def test_a_sweep_has_no_layers(tmp_path):
    with pytest.raises(InputError, match="of one design"):
        epaopt.sweep(NETWORKS / "two_loop.toml", {"seed": [1, 2]}, table=tmp_path / "a.geojson")


def test_only_geojson_does_without_the_extra(too_high, tmp_path, monkeypatch):
    for name in ("pyogrio", "pyogrio.raw", "pyogrio.errors"):
        monkeypatch.setitem(sys.modules, name, None)
    too_high.write_table(tmp_path / "a.geojson", crs="EPSG:27700")
    assert len(json.loads((tmp_path / "a.geojson").read_bytes())["features"]) == 8 + 7
    with pytest.raises(InputError, match=r"epaopt\[gis\]"):
        too_high.write_table(tmp_path / "a.gpkg")
