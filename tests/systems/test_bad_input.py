import pytest

from epaopt.config.build import build
from epaopt.config.study_file import open_study
from epaopt.support.errors import InputError
from tests.systems.schemes import scheme
from tests.systems.test_designs import HILL

VALVED = scheme("[VALVES]\n V B C 100 PRV 30")
STEADY = VALVED.replace("Duration 24:00", "Duration 0")
HEADER = "model,price,flow_lps,head_m\n"
TIMETABLE, VALVE = (
    {"id": "P", "operate": "timetable"},
    {"id": "V", "min_setting": "10m", "max_setting": "30m"},
)
LEVELS, SHUT = {"id": "P", "operate": "levels"}, "[STATUS]\n 1 Closed\n 2 Closed"
ELSE = "[RULES]\nRULE r\nIF SYSTEM TIME > 2\nTHEN PUMP P STATUS IS OPEN\nELSE PIPE 3 STATUS IS OPEN"


@pytest.mark.parametrize(
    ("text", "keys", "words"),
    [
        (VALVED, {"pumps": [TIMETABLE | {"id": "Q"}]}, "'Q' is not a pump"),
        (VALVED, {"tanks": [{"id": "R"}]}, "'R' is not a tank"),
        (VALVED, {"valves": [VALVE | {"id": "2"}]}, "'2' is not a PRV"),
        (VALVED, {"valve_settings": {"W": "30m"}}, "'W' is not a PRV"),
        (STEADY, {"pumps": [TIMETABLE]}, "'P' has a timetable, but net.inp has no duration"),
        (STEADY, {"valves": [VALVE | {"operate": "timetable"}]}, "'V' has a timetable, but net.inp has no"),
        (VALVED.replace("Pattern Timestep 4", "Pattern Timestep 5"), {"pumps": [TIMETABLE]}, "divide a day"),
        (VALVED, {"pumps": [{"id": "P", "speeds": [0.9]}]}, 'goes with operate = "timetable"'),
        (VALVED, {"pumps": [{"id": "P", "operate": "levels", "times": ["25:00"]}]}, "clock time"),
        (VALVED, {"pumps": [{"id": "P", "operate": "levels", "tank": "B"}]}, "'B' is not a tank"),
        (VALVED, {"tanks": [{"id": "T", "reserve": "900m3"}]}, "'T' holds less than its reserve"),
        (VALVED, {"pumps": [TIMETABLE | {"efficiency": 0.6}]}, "efficiency, which is for models"),
        (VALVED, {"pumps": [TIMETABLE | {"reserve": 2}]}, "reserve, which prices"),
        (VALVED, {"tanks": [{"id": "T", "diameters": ["9m"], "price_per_m": 5}]}, "Give elevations"),
        (VALVED, {"tanks": [{"id": "T", "keep": True}]}, "Give diameters or elevations"),
        (VALVED, {"pumps": [LEVELS], "tanks": [{"id": "T", "optional": True}]}, "'T', which is optional"),
        (scheme(SHUT), {"tanks": [{"id": "T", "diameters": ["9m"]}]}, "'T' is shut off"),
        (VALVED, {"tanks": [{"id": "T"}, {"id": "T"}]}, "more than once"),
        (VALVED, {"valves": [VALVE | {"max_setting": "5m"}]}, "min_setting above"),
        (VALVED, {"valves": [VALVE], "valve_settings": {"V": "30m"}}, "Keep one of the two"),
        (scheme(ELSE), {"pumps": [TIMETABLE]}, "rule 'r' would be left with an ELSE"),
        (scheme().replace("Price 1", "Price 0"), {"economics": {"criterion": "operating"}}, "no bill"),
        (
            HILL.format(duration=24),
            {"economics": {"criterion": "operating"}},
            "no pump.*economics.water_price",
        ),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) and "\n" not in value else "",
)
def test_a_fault_in_the_study_is_named(text, keys, words, saved):
    with pytest.raises(InputError, match=words):
        build(open_study(saved(text), keys))


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("Good,5,10,40\nHump,9,0,50\nHump,9,10,52\nHump,9,20,30", "line 3: model 'Hump' has a rising"),
        ("X,5,10,40\nX,6,20,30", "line 3: model 'X' has a second price"),
        ("X,,10,40", "model 'X' has no price"),
        ("X,5,0,40", "model 'X' has a curve that EPANET cannot fit"),
        ("X,5,ten,40", "line 2: 'ten' under 'flow_lps' is not a number"),
    ],
)
def test_a_fault_in_the_models_is_named(rows, words, saved):
    with pytest.raises(InputError, match=words):
        build(
            open_study(saved(VALVED), {"pumps": [{"id": "P", "models": saved(HEADER + rows, "pumps.csv")}]})
        )


def test_models_are_read_in_their_own_units_from_beside_the_study(saved, tmp_path):
    (tmp_path / "job").mkdir()
    saved(VALVED, "job/net.inp")
    saved("Model;Price (USD);Flow (gpm);Head (ft);Efficiency (%)\nX;1200;100;50;72,5\n", "job/pumps.csv")
    study = open_study(
        saved('network = "net.inp"\n[[pumps]]\nid = "P"\nmodels = "pumps.csv"', "job/study.toml")
    )
    (decision,) = build(study).problem.decisions
    assert decision.prices == (1200,) and tmp_path / "job/pumps.csv" in study.input_paths
    assert decision.offered[0].curve[0] == pytest.approx((6.309e-3, 15.24), rel=1e-3)
    assert decision.offered[0].efficiency[0][1] == pytest.approx(0.725)
