"""Price lists and limits as suppliers and utilities keep them."""

import io
import zipfile

import openpyxl
import pytest
from openpyxl.worksheet.formula import ArrayFormula

from epaopt.config.catalog import read_catalog
from epaopt.config.names import pipe_named
from epaopt.epanet import inp
from epaopt.support.errors import InputError
from tests.config.samples import TOWN, built, table, town

LIMITS = ["node", "min_pressure_m", "max_pressure_m", "note"]


def sizes(content):
    return read_catalog(table(content), town().network).sizes


def workbook(rows, merged=(), edits=None):
    """`edits` replace text in the saved XML, to give what other programs write."""
    book, saved, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for area in merged:
        book.active.merge_cells(area)
    book.save(saved)
    with zipfile.ZipFile(saved) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            text = source.read(name).decode().replace("<v />", "<v/>").replace("<v></v>", "<v/>")
            for old, new in (edits or {}).items():
                text = text.replace(old, new)
            target.writestr(name, text)
    return edited.getvalue()


def pressures(content):
    """The least and the most at 007, Brücke and J-4."""
    limits = built(node_limits=content).problem.limits
    return limits.min_pressure[[0, 1, 3]].tolist(), limits.max_pressure[[0, 1, 3]].tolist()


@pytest.mark.parametrize(
    ("header", "cell", "per_metre"),
    [
        ("Rate (KSh/m)", "57", 57),
        ("€/m", "57", 57),
        ("KES/m", "57", 57),
        ("Price in birr per metre", "57", 57),
        ("Unit cost (Zambian kwacha/m)", "57", 57),
        ("Price (руб./m)", "57", 57),
        ("cost_per_m", "Ksh.57", 57),
        ("cost_per_m", "57/=", 57),
        ("cost_per_m", "Bs. 57.50", 57.5),
        ("cost_per_m", "S/ 57", 57),
        ("cost_per_m", "Rp 1.250.000", 1_250_000),
        ("Price", "57 birr/m", 57),
        ("Price", "5700 per 100 m", 57),
        ("Cost per 100 m", "5700", 57),
        ("cost_per_100m", "5700", 57),
        ("Price ($/100 ft)", "3048", 100),
        ("Price per 100 LF", "3048", 100),
        ("Price per 1,000 ft", "3048", 10),
        ("Price (naira) per 6 m length", "60", 10),
        ("Price per 5.8 m", "58", 10),
        ("Price\n(UGX/m)", "57", 57),
    ],
)
def test_a_price_in_any_currency_for_any_length(header, cell, per_metre):
    (size,) = sizes(f'DN,"{header}"\n100,"{cell}"\n')
    assert size.price == pytest.approx(per_metre)


@pytest.mark.parametrize(
    "text",
    [
        "DN,Price\nmm,birr/100 m\n100,5700\n",
        "DN,Length (m),Price per coil\n100,50,2850\n",
        "DN,Weight kg/m,Cost laying per m,Price per m,Length,Length\n100,3,9,57,6,12\n",
    ],
)
def test_the_price_is_found_among_other_columns(text):
    assert [size.price for size in sizes(text)] == [pytest.approx(57)]


@pytest.mark.parametrize(
    ("text", "bore", "name"),
    [
        ("OD (mm),Wall thickness (mm),cost_per_m\n110,6.6,9", 96.8, 110),
        ("Außendurchmesser mm;Wanddicke mm;Preis €/m\n110;6,6;9", 96.8, 110),
        ("DN,OD (mm),e (mm),SDR,cost_per_m\n100,110,6.6,17,9", 96.8, 100),
        ("Outside diameter,Wall,Price\nmm,mm,$/m\n110,6.6,9", 96.8, 110),
        ("O.D. (in),Min. wall (in),cost_per_ft\n4.5,0.25,9", 101.6, 114.3),
        ("OD (mm),SDR,cost_per_m\n110,SDR 11,9", 90, 110),
        ("OD (mm),ID (mm),Wall (mm),Wall (mm),cost_per_m\n110,95,6.6,7.4,9", 95, 110),
    ],
)
def test_the_bore_is_the_outside_less_two_walls(text, bore, name):
    (size,) = sizes(text)
    assert (1e3 * size.diameter, 1e3 * size.nominal_diameter) == pytest.approx((bore, name))


def test_a_wall_beside_an_unmarked_diameter_is_queried():
    study = built(catalog="DN,Wall (mm),cost_per_m\n200,6.6,9\n")
    assert study.problem.catalog.sizes[0].diameter == pytest.approx(0.2)
    assert ["no wall is subtracted" in warning for warning in study.warnings] == [True]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("OD (mm),Wall (mm),cost_per_m\n110,66,9", "line 2: '66' under 'Wall .mm.' does not suit"),
        ("OD (mm),SDR,cost_per_m\n110,0,9", "does not suit"),
        ("OD (mm),Wall (mm),cost_per_m\n110,,9", "line 2: the cell under 'Wall .mm.' is empty"),
        ("OD (mm),Wall,cost_per_m\n110,6,9", "'Wall' has no unit"),
        ("DN,Price per coil\n100,900", "length_m"),
        ("DN,Weight kg/m\n100,9", "has no column cost_per_m"),
        ("DN,Price 2024 m\n100,9", "has no column cost_per_m"),
        ("DN,Price per kg\n100,9", "has no column cost_per_m"),
        ("DN,cost_per_m\n100,57 each", "not a number"),
        ("DN,cost_per_m\n100,57k", "not a number"),
        ("DN,cost_per_m\n100,9O", "line 2: .*not a number"),
        ("DN,cost_per_m\n100,I5", "line 2: .*not a number"),
        ("DN,cost_per_m\n100,57 birr\n150,9 naira", "line 3: .*one currency"),
        ('DN,cost_per_m\n100,"57\n500"', "not a number"),
        ('DN,cost_per_m,note\n100,20,"a\n150,30,b"\n', "line 2: .*quote"),
    ],
)
def test_what_could_be_misread_is_refused(text, said):
    with pytest.raises(InputError, match=said):
        sizes(text)


def test_a_quoted_cell_may_have_line_breaks():
    text = 'DN,Material,cost_per_m,Note\n100,"Ductile\r\niron",20,"In stock,\nblue, lined, long"\n'
    text += '"All prices\nare net of tax"\n150,PVC,"30\nEUR",\n'
    assert [(size.material, size.price) for size in sizes(text)] == [("Ductile iron", 20), ("PVC", 30)]
    with pytest.raises(InputError, match="line 9"):
        sizes(text + "200,PVC,x,\n")


def test_an_id_saved_as_a_decimal_is_the_whole_number():
    rules = built(pipes="pipe,action\n3.0,fixed\n4.00,replace\n").rules
    assert [rules[link].action for link in (2, 3, 4)] == ["fixed", "replace", "size"]
    both = inp.parse(TOWN.replace("4   1e3", "3.0 1e3").encode(), "t.inp", check_engine=False).network
    assert [pipe_named(name, both, "") for name in ("3", "3.0")] == [2, 3]
    with pytest.raises(InputError, match="has no pipe"):
        pipe_named("3.000", both, "")


def test_a_pipes_table_with_only_a_header_is_queried():
    (warning,) = built(pipes="pipe,action\n").warnings
    assert "t.csv: has a header but no rows" in warning
    assert not built(pipes="pipe,action\n3,fixed\n").warnings


def test_a_merged_cell_gives_its_value_to_all_that_it_covers():
    rows = [["Limits for the town"], LIMITS, [], ["Upper zone"], ["007", 30, 50], ["Brücke"], ["J-4", 45]]
    merged = ["A1:D1", "A2:A3", "B2:B3", "A4:D4", "B5:B6", "B7:C7"]
    assert pressures(workbook(rows, merged)) == ([30, 30, 45], [50, float("inf"), 45])
    rows = [["Material", "DN", "cost_per_m"], ["PVC", 100, 20], [None, 150, 30]]
    assert [size.material for size in sizes(workbook(rows, ["A2:A3"]))] == ["PVC", "PVC"]


@pytest.mark.parametrize(
    ("rows", "merged", "edits", "said"),
    [
        ([LIMITS, ["007", "=60+10"]], [], {}, "row 2: the cell under 'min_pressure_m' is a formula"),
        ([LIMITS, ["007", "=60+10"]], [], {"<v/>": "<v>0</v>"}, "row 2: .* no saved value"),
        ([LIMITS, ["=D1", "=D2"]], [], {}, "row 2: .* no saved value"),
        ([LIMITS, ["007", "=60+10"], ["J-4"]], ["B2:B3"], {}, "row 3: .* no saved value"),
        ([LIMITS, ["007", ArrayFormula("B2:B3", "=E1:E2")], ["J-4"]], [], {}, "row 3: .* no saved value"),
        ([[*LIMITS[:2], "=E1"], ["007", 30, 50]], [], {}, "row 1: a cell of the header is a formula"),
        ([LIMITS, ["#REF!", 30]], [], {}, "row 2: the formula under 'node' gives #REF!"),
    ],
)
def test_a_formula_without_a_value_is_refused(rows, merged, edits, said):
    with pytest.raises(InputError, match=said):
        pressures(workbook(rows, merged, edits))


@pytest.mark.parametrize(
    ("edits", "least"),
    [
        ({"60+10</f><v/>": "60+10</f><v>70</v>"}, 70),
        ({"60+10</f><v/>": "60+10</f><v>0</v>", 'fullCalcOnLoad="1"': ""}, 0),
        ({'<c r="B2">': '<c r="B2" t="str">'}, 20),  # it gave empty text, so the general limit stands
    ],
)
def test_a_saved_value_counts_and_an_unread_formula_does_no_harm(edits, least):
    rows = [LIMITS, ["007", "=60+10", None, "=B2*2"], ["Total", "=SUM(B2:B2)"]]
    assert pressures(workbook(rows, edits=edits))[0] == [least, 20, 20]
