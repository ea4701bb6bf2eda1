"""Price lists with a row for each outside diameter and a column for each class."""

import pytest

from epaopt.config.catalog import read_catalog
from epaopt.support.errors import InputError
from tests.config.samples import table, town
from tests.config.test_supplier_tables import workbook

PN6, PN10 = 61.21, 102.02  # m
SIZES = [(55.588, PN10, 210, "PN10"), (97.059, PN10, 1250, "PN10"), (101.538, PN6, 410, "PN6")]
LISTS = {
    "ratios in the header": "OD (mm),PN6 SDR26 (KES/m),PN10 SDR17 (KES/m)\n63,-,210\n110,410,1250\n",
    "a material in the title": "PE100, KES per metre\nSize mm;PN 6;PN 10\n63;;210\n110;410;1.250,00\n",
    "ratios alone": "PE 100 price list (KES per 6 m)\nOD,SDR 26,SDR 17\n63,n/a,1260\n110,2460,7500\n",
    "a row of ratios": "In KES/m\nOD mm,PN6,PN10\nSDR,26,17\n63,,210\n110,410,1250\nWithout VAT\n",
    "walls beside the prices": "OD mm,PN6 wall mm,PN6 kg/m,PN6 price KES/m,PN10 wall mm,PN10 price KES/m\n"
    "63,,,,3.706,210\n110,4.231,1.4,410,6.4705,1250\n",
    "a class to a row": "OD mm,Class,SDR,KES/m\n63,PN10,17,210\n110,PN10,17,1250\n110,PN6,26,410\n",
    "two rows of header": workbook(
        [
            ["OD (mm)", "PN6", None, "PN10", None],
            [None, "e (mm)", "KES/m", "e (mm)", "KES/m"],
            [63, None, None, 3.706, 210],
            [110, 4.231, 410, 6.4705, 1250],
        ],
        merged=["A1:A2", "B1:C1", "D1:E1"],
    ),
}


def catalog(content):
    return read_catalog(table(content), town().network)


@pytest.mark.parametrize("name", LISTS)
def test_each_size_has_its_bore_class_and_price(name):
    found = catalog(LISTS[name])
    assert found.currency == "KES" and [size.nominal_diameter for size in found.sizes] == [0.063, 0.11, 0.11]
    for size, (bore, head, price, label) in zip(found.sizes, SIZES, strict=True):
        assert (1e3 * size.diameter, size.pressure_class, size.price) == pytest.approx(
            (bore, head, price), abs=0.01
        )
        assert size.class_name == label or name == "ratios alone"
    assert bool(found.doubts) == (name in ("a material in the title", "ratios alone"))


def test_what_is_assumed_is_said_and_what_cannot_be_is_refused():
    doubts = " ".join(catalog("OD mm,SDR 17,SDR 11\n110,410,630\n").doubts)
    assert "taken to be per m" in doubts and "SDR 17 has no pressure class" in doubts
    with pytest.raises(InputError, match="nothing gives the bore of PN6"):
        catalog("OD mm,PN6,PN10\n110,410,630\n")
    with pytest.raises(InputError, match="line 2: the diameter is missing"):
        catalog("OD mm,PN6 SDR26,PN10 SDR17\n,1,2\n110,410,630\n")
    with pytest.raises(InputError, match="line 3: 'lots'"):
        catalog("OD mm,PN6 SDR26,PN10 SDR17\n63,1,2\n110,410,lots\n")


def test_each_column_has_the_material_of_its_own_header():
    found = catalog("OD mm,PE80 PN10 (KES/m),PE100 PN10 (KES/m),PE100 PN16 (KES/m)\n110,500,410,630\n")
    assert [(size.material, size.price, 1e3 * size.diameter) for size in found.sizes] == [
        ("PE100", 630, pytest.approx(110 - 220 / 11)),
        ("PE80", 500, pytest.approx(110 - 220 / 13.6)),
        ("PE100", 410, pytest.approx(110 - 220 / 17)),
    ]


def test_two_columns_for_one_pipe_are_named():
    assert len(catalog("PE100 per m\nOD mm,PN10,SDR17\n110,410,410\n").sizes) == 1
    with pytest.raises(InputError, match="line 3: the columns PN10 and SDR 17 are the same pipe"):
        catalog("PE100 per m\nOD mm,PN10,SDR17\n110,410,420\n")
