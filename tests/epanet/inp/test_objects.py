import numpy as np
import pytest

from epaopt.epanet import inp
from epaopt.support.errors import InputError, SimulationError
from tests.builders import CASES
from tests.epanet.inp.support import CLEAN, assert_same_values, cases, clean_with, parse, run
from tests.epanet.inp.test_reading import NEWER, ODDITIES

REWRITTEN = {
    name: (CASES / name).read_bytes()
    for name in (*cases("solve"), "same_units_cms.inp", "same_time_words.inp")
}
REWRITTEN |= {name: NEWER[name] for name in ("bar", "gravity", "disabled rule")}
REWRITTEN |= {
    name: data for name, data in ODDITIES.items() if name not in ("times that round down", "smooth pipes")
}


@pytest.mark.parametrize("name", REWRITTEN)
def test_wntr_holds_the_same_network(name):
    file = parse(REWRITTEN[name])
    network = file.network
    expected = run(network.model, "2.3" if network.needs_epanet23 else "2.2", accuracy=1e-7)
    aliases = [f"N{node}" for node in range(len(network.nodes))]
    for model, ids in ((inp.load_model(network), aliases), (inp.to_wntr(file.data), network.nodes.ids)):
        heads = run(inp.from_object(model).data, ids=[name.encode() for name in ids], accuracy=1e-7)
        np.testing.assert_allclose(heads, expected, atol=1e-3, rtol=0)


@pytest.mark.parametrize("name", ["leakage", "positional valve", "no backflow"])
def test_what_wntr_lacks_is_refused_by_name(name):
    file = parse(NEWER[name])
    network, (gap,) = file.network, file.parsed[1].beyond_wntr
    assert name.split()[-1] in gap
    with pytest.raises(SimulationError, match=gap):
        inp.load_model(network)
    with pytest.raises(SimulationError, match=gap):
        inp.to_wntr(NEWER[name])


def test_to_wntr_keeps_names_map_tags_and_quality():
    assert "节点3" in inp.to_wntr((CASES / "same_gbk.inp").read_bytes()).node_name_list
    model = inp.to_wntr(clean_with("[QUALITY]\nR1 1\n[OPTIONS]\nQuality Chlorine mg/L\n[VERTICES]\nP1 3 4"))
    assert (model.get_node("J3").tag, tuple(model.get_node("J3").coordinates)) == ("Public", (1360, 1200))
    assert model.get_link("P1").vertices == [(3, 4)]
    assert model.get_node("R1").initial_quality == pytest.approx(1e-3)


def test_a_wntr_model_is_read_with_its_changes_and_left_alone():
    model = inp.to_wntr(CLEAN)
    model.get_link("P1").diameter = 0.25
    before = model.to_dict()
    file = inp.from_object(model)
    assert file.network.links.diameter[0] == pytest.approx(0.25)
    assert model.to_dict() == before
    assert b"Created" not in file.data
    model.get_node("J1").add_leak(model, area=0.01)
    with pytest.raises(InputError, match="J1 has a WNTR leak"):
        inp.from_object(model)


def test_epyt_objects_disturb_neither_each_other_nor_the_working_folder(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "@#notes.txt").write_text("mine")
    first, second = inp.to_epyt(CLEAN), inp.to_epyt((CASES / "same_cp1251.inp").read_bytes())
    assert "Башня" in second.getNodeNameID()
    second.unload()
    first.setLinkDiameter(1, 250)
    network = inp.from_object(first).network
    assert network.links.diameter[0] == pytest.approx(0.25)
    assert_same_values(network.nodes, parse(CLEAN).network.nodes)
    assert first.getLinkCount() == 11
    first.unload()
    with pytest.raises(InputError, match="no open network"):
        inp.from_object(first)
    assert [path.name for path in tmp_path.iterdir()] == ["@#notes.txt"]
    assert capfd.readouterr() == ("", "")


def test_other_objects_are_refused():
    with pytest.raises(InputError, match="type dict is not a network"):
        inp.from_object({})
