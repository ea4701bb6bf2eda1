import contextlib
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epaopt.config.catalog import MOST_SIZES, read_catalog
from epaopt.config.numbers import read_number
from epaopt.config.sheets import TableSource, load_table
from epaopt.support.errors import InputError
from tests.config.samples import PRICES, built, table, town

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=150)
LIST = [(96.8, 21.5), (300, 1160.5)]


def sizes(source, options=""):
    source = table(source) if isinstance(source, str | bytes) else source
    return read_catalog(source, town(options).network).sizes


def offers(source):
    return [(round(1e3 * size.diameter, 6), round(size.price, 6)) for size in sizes(source)]


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "diameter_mm,cost_per_m\n300,1160.5\n96.8,21.5",
        "diameter_mm;cost_per_m\r\n96,8;21,5\r\n300;1.160,50\r\n",
        "Diameter (mm)\tPrice [€/m]\r96,8\t21,50 €\r300\t1\u202f160,50 €\r",
        'DN,Cost $/m\n96.8,$21.50\n300,"$1,160.50"\n',
        'sep=,\n"Size, mm","Unit cost (EUR per metre)"\n"96,8","21,5"\n300,"1160,5"\n',
        "Price list, 2026;;\n;;\nNo;Diamètre mm;Prix €/m\n1;96.8;21.5\n\n2;300;CHF 1'160.50\nTotal;;1182\n",
        "ID,Notes,diameter_m,cost_per_km,\na,x,.0968,2.15E+04,\nb,,0.3,1160500,\nPrices exclude tax\n",
        "Diameter,Cost\nmm,€/m\n96.8,21.5\n300,1160.5\n",
        "diameter_mm,cost_per_m\n(mm),[$/m]\n96.8,21.5\n300,1160.5\n",
        "Diameter,Cost\n96.8 mm,21.5/m\nDN300,1160.5 per m\n",
        "# our list\ndiameter_mm|cost_per_m\nPlastic\n96.8|21.5\n96.8|21.5\nSteel\n300|1160.5\n",
    ],
)
def test_a_price_list_as_people_write_it(text):
    assert offers(text) == LIST


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(encoding):
    assert offers("Diamètre (mm);Coût €/m\n96,8;21,5 €\n300;1160,5 €\n".encode(encoding)) == LIST


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac_roman", "gb18030"])
def test_the_network_tells_the_code_page(encoding):
    limits = built(node_limits="node,min_pressure_m\nBrücke,7\n".encode(encoding)).problem.limits
    assert limits.min_pressure[town().network.nodes.index["Brücke"]] == 7


def test_names_in_a_code_page_or_in_damaged_utf8():
    text = "DN,cost_per_m,material,note\n100,20,{},\n"
    assert sizes(text.format("球墨铸铁管").encode("gbk"))[0].material == "球墨铸铁管"
    assert sizes(text.format("Béton précontraint à âme").encode()[:-1] + b"\xff\n")[0].material[:5] == "Béton"


def test_us_units():
    found = sizes('Diameter (in),Cost $/ft,Pressure class (psi)\n1 1/2,3.048,\n6",30.48,150\n')
    assert [(size.diameter, size.price) for size in found] == [
        pytest.approx((0.0381, 10)),
        pytest.approx((0.1524, 100)),
    ]
    assert [size.pressure_class for size in found] == [np.inf, pytest.approx(105.5, abs=0.1)]


def test_nominal_and_inner_diameter_material_and_class():
    (size,) = sizes("Material,DN,ID (mm),PN,C,Price/m\nPE 100,110,96.8,10,140,21.5\n")
    assert (size.material, size.roughness, size.price) == ("PE 100", 140, 21.5)
    assert (size.nominal_diameter, size.diameter) == pytest.approx((0.11, 0.0968))
    assert size.pressure_class == pytest.approx(102, abs=0.1)


def test_a_bare_roughness_is_read_as_the_network_would():
    text = "diameter_mm,cost_per_m,{}\n100,20,0.5\n"
    assert sizes(text.format("roughness"), "HEADLOSS D-W")[0].roughness == pytest.approx(0.5e-3)
    us = "HEADLOSS D-W\nUNITS GPM"
    assert sizes(text.format("roughness"), us)[0].roughness == pytest.approx(0.5e-3 * 0.3048)
    assert sizes(text.format("roughness_mm"), us)[0].roughness == pytest.approx(0.5e-3)


def test_other_numbers_settle_an_ambiguous_one():
    assert offers("diameter_mm;cost_per_m\n96,8;20\n1.200;1,250\n") == [(96.8, 20), (1200, 1.25)]
    assert offers("diameter_mm,cost_per_m\n100,1.250\n") == [(100, 1.25)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("diameter_mm,cost_per_m\n", "no sizes"),
        ("100,20\n150,30\n", "has no column diameter_mm or cost_per_m"),
        ("diameter,cost_per_m\n100,20\n", "'diameter' has no unit. Name it diameter_mm or diameter_in"),
        ("DN,cost\n100,20\n", "cost_per_m or cost_per_ft"),
        ("DN,Cost per 6 kg\n100,20\n", "no column cost_per_m"),
        ("diameter_mm;cost_per_m\n100;1.250\n", "line 2: '1.250' is ambiguous"),
        ('diameter_mm,cost_per_m\n100,"1,250"\n', "line 2: '1,250' is ambiguous"),
        ("diameter_mm,cost_per_m\n100,20,5\n", "line 2: has more cells than the header"),
        ("diameter_mm,cost_per_m\n100,20\n\n150,\n", "line 4: the price is missing"),
        ("diameter_mm,cost_per_m\n100,on request\n", "'on request' under 'cost_per_m' is not a number"),
        ("diameter_mm,cost_per_m\n100,20-30\n", "not a number"),
        ("diameter_mm,cost_per_m\n100,(20)\n", "not a number"),
        ("diameter_mm,cost_per_m\n100,1e999\n", "not a number"),
        ("diameter_mm,cost_per_m\n100,-$20\n", "negative"),
        ("diameter_mm,cost_per_m\n0.1,20\n", "outside 1 mm to 20 m"),
        ("diameter_mm,cost_per_m\n100,20\n100,25\n", "line 3: repeats the size of line 2"),
        ("diameter_mm,cost_per_m,roughnes\n100,20,130\n", "Did you mean 'roughness'"),
        ("diameter_mm,cost_per_m,roughness\n100,20,0.1\n", "Hazen-Williams C"),
        ("OD (mm),cost_per_m\n110,20\n", "outside diameter"),
        ("DN,Price/m,Cost/m\n100,20,30\n", "could each be cost_per_m"),
        ('diameter_mm,cost_per_m\n"100,20\n150,30\n', "line 2: .*quote"),
        ('diameter_mm,cost_per_m,note\n100,20,"a\n150,30,b\n', "line 2: .*quote"),
        (b"\xd0\xcf\x11\xe0 and so on", "Save it as .xlsx or CSV"),
        (b"PK\x03\x04 cut off", "not a readable .xlsx"),
        ("DN,cost_per_m\n" + "".join(f"{50 + n},9\n" for n in range(MOST_SIZES + 1)), "the limit is"),
    ],
    ids=lambda value: repr(value[:40]),
)
def test_refusals_name_the_file_and_the_cause(text, message):
    with pytest.raises(InputError, match=f"^t.csv.*{message}"):
        sizes(text)


def test_all_faults_come_in_one_error():
    with pytest.raises(InputError) as caught:
        built(catalog="DN,cost_per_m\n100,x\n150,y\n", pipes="pipe,action\n9,size\n", max_velocity="fast")
    assert len(caught.value.errors) == 4


@pytest.mark.parametrize(
    ("text", "warned"),
    [
        ("diameter_mm,cost_per_m\n4,20\n6,30\n8,40\n12,70\n", True),
        ("diameter_in,cost_per_m\n100,20\n150,30\n200,40\n", True),
        (PRICES, False),
        ("diameter_mm,cost_per_m\n300,100\n400,150\n600,300\n", False),
    ],
)
def test_sizes_25_times_off_get_a_warning(text, warned):
    assert any("25 times" in warning for warning in built(catalog=text).warnings) == warned


def test_the_right_sheet_of_a_workbook():
    rows = [["Prices"], [], [None, "Diameter (mm)", "Cost/m"], [None, 96.8, "21,50 €"], [None, 300, 1160.5]]
    assert offers(workbook(Notes=[["Read me"]], PVC=rows)) == LIST
    both = workbook(PVC=rows, Steel=[["DN", "cost_per_m"], [500, 9]])
    with pytest.raises(InputError, match=r"t\.csv#PVC or t\.csv#Steel"):
        offers(both)
    assert offers(TableSource("t.xlsx#Steel", both, "Steel")) == [(500, 9)]


def test_ids_keep_their_leading_zeros():
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active.append(["Node", "Min pressure (m)"])
    book.active.append([7, 33])
    book.active["A2"].number_format = "000"
    book.save(saved)
    frame = pd.DataFrame({"node": ["007"], "min_pressure_m": [33], "max_pressure_m": [np.nan]})
    texts = [f"node,min_pressure_m\n{cell},33\n" for cell in ("007", '="007"', "'007")]
    for source in (saved.getvalue(), frame, frame.set_index("node"), *texts):
        assert built(node_limits=source).problem.limits.min_pressure[0] == 33


@pytest.mark.parametrize(("given_id", "meant"), [("7", "007"), ("j4", "J-4"), ("Brucke", "Brücke")])
def test_an_unknown_id_gets_the_nearest_match(given_id, meant):
    with pytest.raises(InputError, match=f"line 2: .* no node '{given_id}'. Did you mean '{meant}'"):
        built(node_limits=f"node,min_pressure_m\n{given_id},30\n")


def test_a_data_frame_is_left_as_it_was():
    frame = pd.DataFrame({"diameter_mm": [300, 96.8], "cost_per_m": [1160.5, 21.5]})
    copy = frame.copy()
    assert offers(load_table(frame, "catalog")) == LIST
    pd.testing.assert_frame_equal(frame, copy)


@SEEDED
@given(
    st.integers(-(10**11), 10**11),
    st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("\u00a0", ","), ("'", "."), ("", ",")]),
    st.sampled_from(["{}", "${}", "{} €", "EUR {}", "R$ {}"]),
)
def test_money_in_any_locale_reads_back(cents, marks, shape):
    text = f"{cents / 100:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
    assert read_number(shape.format(text), None).value == cents / 100


@SEEDED
@given(st.permutations(range(4)), st.permutations(range(2)), st.sampled_from(",;\t"))
def test_the_order_of_rows_and_columns_does_not_matter(rows, columns, delimiter):
    header, *body = [line.split(",") for line in PRICES.split()]
    shuffled = [header, *(body[row] for row in rows)]
    text = "\n".join(delimiter.join(row[column] for column in columns) for row in shuffled)
    assert sizes(text) == sizes(PRICES)


SOUND = {
    "catalog": b"DN,ID mm,cost_per_m,roughness,PN\n110,96.8,21.5,140,10\n300,290,1160.5,130,16\n",
    "node_limits": b"node;min_pressure_m;max_pressure_m\n007;25,5;\n1e3;-1;60\n",
    "pipes": b"pipe,tag,action,group,clean_cost_per_m,clean_roughness\n01,,any,,12,125\n,Old,size,a,,\n",
    "loadings": b"loading,node,demand_lps,min_pressure_m\npeak,007,12.6,28\nnight,1e3,0,14\n",
}
SPLINTERS = st.sampled_from([b'"', b",", b";", b"\n", b"\0", b"-", b"0", b"e99", b"/0", b"nan", b"\xff\xfe"])


@settings(SEEDED, max_examples=600)
@given(
    st.sampled_from([*SOUND.items(), ("catalog", workbook(A=[["DN", "cost_per_m"], [100, 20]]))]),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), SPLINTERS | st.binary(max_size=3)), max_size=3),
)
def test_a_damaged_table_is_read_or_refused_with_our_error(sound, damage):
    key, data = sound
    for share, lost, added in damage:
        at = int(share * len(data))
        data = data[:at] + added + data[at + lost :]
    with contextlib.suppress(*[InputError] * bool(damage)):
        options = built(**{key: data}).problem.options
        assert np.isfinite(options.cost).all()
        assert (options.diameter > 0).all()
