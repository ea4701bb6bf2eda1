import csv
from hashlib import sha256

import openpyxl
import pandas as pd
import pytest

import epaopt
from epaopt import InputError, NoDesignError
from epaopt.report.tables import csv_bytes
from tests.builders import NETWORKS

PSI = 0.3048 / 0.4333


def test_the_csv_adds_up_in_the_files_units(net3, tmp_path):
    net3.write_table(tmp_path / "pipes.csv")
    table = pd.read_csv(tmp_path / "pipes.csv", dtype={"pipe": str})
    schedule, bill, total = (table[table.table == part] for part in ("schedule", "bill", "total"))
    assert dict(zip(schedule["pipe"], schedule.length_ft, strict=True)) == {
        "202": 99.9,
        "247": 4285,
        "249": 1660,
        "251": 2050,
    }
    assert set(schedule.size_in) <= {8, 12, 16}
    for cost in (schedule.cost, bill.cost, total.cost, bill.length_ft * bill.rate_per_ft):
        assert cost.sum() == pytest.approx(net3.cost)


def test_the_schedule_names_the_ends_that_the_written_file_has(awkward, tmp_path):
    awkward.write_table(tmp_path / "pipes.xlsx")
    book, model = openpyxl.load_workbook(tmp_path / "pipes.xlsx"), awkward.to_wntr()
    assert book.sheetnames[:2] == ["Schedule of pipes", "Bill of quantities"]
    rows = list(book.worksheets[0].iter_rows(min_row=2))
    assert {"=1+1", "007", "@main_p"} < {row[0].value for row in rows}
    for name, start, end, *_ in rows:
        pipe = model.get_link(name.value)
        assert (start.value, end.value) == (pipe.start_node_name, pipe.end_node_name)
        assert name.data_type == start.data_type == end.data_type == "s"
    assert list(book.worksheets[1].values)[-1][-1] == pytest.approx(awkward.cost)


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("=1+1", "'=1+1"),
        ("@A1", "'@A1"),
        ("-1+1", "'-1+1"),
        (" =1", "' =1"),
        ("007", "007"),
        ("-3", "-3"),
        ('é,"', 'é,"'),
    ],
)
def test_csv_text_is_never_a_formula_or_a_number(text, written):
    lines = csv_bytes([{"pipe": text, "margin": -1.5}]).decode("utf-8-sig").splitlines()
    assert list(csv.reader(lines, quoting=csv.QUOTE_NONNUMERIC)) == [["pipe", "margin"], [written, -1.5]]


def test_a_studys_workbook_has_its_rows(sweep, folder):
    table = pd.read_excel(folder / "sweep.xlsx")
    assert list(table.columns) == list(sweep.columns)
    assert list(table.holds) == [True, True, False]
    assert table.cost.equals(sweep.cost)


def test_what_cannot_be_written_leaves_no_file(too_high, impossible, tmp_path):
    with pytest.raises(InputError, match=r"neither \.csv nor \.xlsx"):
        too_high.write_table(tmp_path / "pipes.xls")
    with pytest.raises(NoDesignError, match="no table"):
        impossible.write_table(tmp_path / "pipes.csv")
    assert not list(tmp_path.iterdir())


def test_the_workbook_has_nodes_hydrants_and_the_basis_of_design(tmp_path):
    settings = {"min_pressure": "40psi", "fire_flow": "1000gpm", "fire_nodes": "tag:HYDRANT"}
    result = epaopt.check(NETWORKS / "subdivision.inp", table=tmp_path / "t.xlsx", **settings)
    book = pd.read_excel(tmp_path / "t.xlsx", sheet_name=None)
    nodes, expected = book["Nodes"].set_index("Node"), result.nodes.query("kind == 'junction'")
    assert list(nodes["Pressure (psi)"][expected.node]) == pytest.approx(list(expected.pressure_m / PSI))
    assert list(nodes["Elevation (ft)"][expected.node]) == pytest.approx(list(expected.elevation_m / 0.3048))
    assert sorted(book["Fire flow"].Hydrant) == sorted(result.hydrants.node)
    basis = book["Basis of design"].groupby("Item").Value.first()
    assert "min pressure 40psi, fire flow 1000gpm" in basis["Limits"]
    assert basis["Head loss formula"] == "Hazen-Williams"
    assert sha256((NETWORKS / "subdivision.inp").read_bytes()).hexdigest()[:16] in basis["Input"]
    assert list(book["Limits of each case"].Case) == ["Base case", "Base case, 4 fires"]
