import pytest

from epaopt.config.quantities import DIAMETER, FLOW, GRADIENT, PRESSURE, VELOCITY, to_si
from epaopt.support.errors import InputError
from tests.config.samples import town


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("30m", PRESSURE, 30),
        (" 30 Metres ", PRESSURE, 30),
        ("−2.5m", PRESSURE, -2.5),
        ("100ft", PRESSURE, 30.48),
        ("40psi", PRESSURE, 40 * 6894.757 / 9806.65),
        ("300kPa", PRESSURE, 300e3 / 9806.65),
        ("3bar", PRESSURE, 300e3 / 9806.65),
        ("5ft/s", VELOCITY, 1.524),
        ("10m/km", GRADIENT, 0.01),
        ("3 ft/1000ft", GRADIENT, 0.003),
        ("30lps", FLOW, 0.03),
        ("108 m³/h", FLOW, 0.03),
        ("1000gpm", FLOW, 3.785412 / 60),
        ('6"', DIAMETER, 0.1524),
        (30, PRESSURE, 30),
        ("2", VELOCITY, 2),
    ],
)
def test_units(text, kind, value):
    # EPANET's own factors for pressure are rounded by a twentieth of a percent.
    assert to_si(text, kind, town().network, "x") == pytest.approx(value, rel=6e-4)


def test_a_true_pressure_is_more_head_of_a_lighter_liquid():
    water, oil = town().network, town("SPECIFIC GRAVITY 0.8").network
    assert to_si("3bar", PRESSURE, oil, "x") == pytest.approx(to_si("3bar", PRESSURE, water, "x") / 0.8)
    assert to_si("30m", PRESSURE, oil, "x") == 30


@pytest.mark.parametrize(
    ("options", "kind", "spellings"),
    [
        ("UNITS GPM", PRESSURE, "30psi or 30m"),
        ("UNITS GPM", VELOCITY, "30ft/s or 30m/s"),
        ("PRESSURE KPA", PRESSURE, "30kPa or 30m"),
        ("UNITS CMH", FLOW, "30cmh or 30lps"),
    ],
)
@pytest.mark.parametrize("bare", [30, "30"])
def test_a_bare_number_with_two_readings_is_refused(options, kind, spellings, bare):
    with pytest.raises(InputError, match=spellings):
        to_si(bare, kind, town(options).network, "x")


@pytest.mark.parametrize("text", ["", "m", "nan", "inf", "1e999m", "30,5m", "30m/s", "30 m m", True, None])
def test_what_is_no_pressure_is_refused_by_name(text):
    with pytest.raises(InputError, match=r"^min_pressure: "):
        to_si(text, PRESSURE, town().network, "min_pressure")
