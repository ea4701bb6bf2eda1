import contextlib
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from epaopt.cli import options
from epaopt.config.build import build, loaded
from epaopt.config.study import Study
from epaopt.config.study_file import open_study
from epaopt.support.errors import InputError

V1 = Path(__file__).parent / "formats" / "v1"
KEYS = Study.known_keys()


def study_of(tmp_path, text, **flags):
    path = tmp_path / "study.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return open_study(path, flags)


def test_a_version_1_study_opens_whole():
    found = build(open_study(V1 / "study.toml"))
    study, problem = found.study, found.problem
    names = [loading.name for loading in problem.loadings]
    assert names == ["base", "market", "night", "fire at J-4", "outage of 5", "static head"]
    assert [case.limits.min_pressure[0] for case in problem.loadings] == [20, 18, 20, 10, 12, -float("inf")]
    assert problem.limits.max_pressure[:2].tolist() == [90, 80]
    assert problem.limits.min_pressure[2:4].tolist() == [20, 15]
    limits = problem.limits
    assert (limits.min_velocity[0], limits.max_velocity[0], limits.max_gradient[0]) == (0.01, 3, 0.04)
    assert problem.options.count.tolist() == [5, 3, 6, 3, 6, 1]
    assert problem.options.group.tolist() == [0, 1, 2, 1, 4, 5]
    size = problem.catalog.sizes[0]
    assert (size.nominal_diameter, size.diameter, size.price, size.roughness) == pytest.approx(
        (0.11, 0.0968, 43, 126)
    )
    assert (size.material, round(size.pressure_class)) == ("PE", 102)
    assert problem.network.nodes.elevation[-2:].tolist() == [59, 21]
    assert (problem.split, problem.economics.capital_weight, problem.heads[0].highest) == (True, 0.08, 60)
    assert found.settings[0].transport_exponent == 3
    run = (
        study.method,
        study.solver,
        study.time_limit,
        study.seed,
        study.workers,
        study.validation,
        study.bound,
    )
    assert run == ("lp", "glpk", 30, 7, 2, "every", 5)
    assert (study.output, study.as_json, study.no_worse_than_today) == (V1 / "out" / "design.inp", True, True)
    growth = study.scenario("growth")
    assert (growth.demand_factor, growth.economics.tariff, growth.economics.charge_rate) == (1.4, 0.3, 0.08)


def test_every_flag_is_a_key():
    groups = options.PROBLEM, options.METHOD, options.SEARCH, options.OUTPUT, options.BINDING, options.REPORTS
    assert {flag for group in groups for flag in group} <= set(KEYS)


def test_flags_override_the_file_whose_paths_start_from_its_folder(tmp_path):
    text = "network = 'data\\net.inp'\ncatalog = 'a.csv'\nseed = 3\nsplit = true\nmin_pressure = '30m'\n"
    study = study_of(tmp_path, text, catalog="b.csv", split=False, seed=None, min_pressure="25m")
    assert (study.network, study.catalog) == (tmp_path / "data" / "net.inp", "b.csv")
    assert (study.split, study.seed, study.min_pressure) == (False, 3, "25m")


def test_overrides_reach_into_tables_and_are_checked_again():
    study = open_study(V1 / "study.toml")
    changed = study.with_values({"economics.tariff": "0.5", "pumps.0.max_head": "70m", "fire_flow": None})
    assert (changed.economics.tariff, changed.pumps[0].max_head, changed.fire_flow) == (0.5, "70m", None)
    assert (study.economics.tariff, study.pumps[0].max_head) == (0.2, "60m")
    with pytest.raises(InputError, match=r"economics\.tariff: '-1'"):
        study.with_values({"economics.tariff": -1})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_saved_on_windows(tmp_path, encoding):
    study = study_of(tmp_path, '# café\r\nfire_nodes = ["Brücke", 7]\r\n'.encode(encoding))
    assert study.fire_nodes == ("Brücke", "7")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("version = 2\nnew_key = 1", "of version 2, and this epaopt reads up to version 1"),
        ('min_presure = "30m"', "unknown key 'min_presure'. Did you mean 'min_pressure'"),
        ('min-pressure = "30m"', "Did you mean 'min_pressure'"),
        ("[economics]\ntarif = 1", "unknown key 'economics.tarif'. Did you mean 'tariff'"),
        ("[lpg]\niteration = 1", "unknown key 'lpg.iteration'. Did you mean 'iterations'"),
        ("[lpgg]\niterations = 1", "Did you mean 'lpg'"),
        ("[scenarios.a]\ndemand_facter = 1", "scenarios.a: unknown key 'demand_facter'"),
        ('[economics]\nmin_pressure = "30m"', "must stand above the first table"),
        ('[cases]\nname = "a"', "double brackets"),
        ("[[cases]]\ndemand_factor = 2", "cases.0.name is missing"),
        ('method = "annual_cost"', "Did you mean 'annual-cost'"),
        ('solver = "gurobi"', "Write 'highs', 'cbc' or 'glpk'"),
        ("time_limit = 0", "time_limit: '0' .* greater than 0"),
        ("time_limit = nan", "time_limit: 'nan'"),
        ("workers = true", "workers: 'True'"),
        ("\nmin_pressure = 30m", "line 2: .* Put quotes"),
        ('network = "C:\\Users\\net.inp"', "line 1: .* write / for"),
        ("split = True", "lower case"),
        ("seed = 1\nseed = 2\n", "line 2: .* Give each key once"),
    ],
)
def test_refusals_name_the_file_and_the_key(tmp_path, text, message):
    with pytest.raises(InputError, match=rf"study\.toml.*{message}"):
        study_of(tmp_path, text)


@pytest.fixture(scope="module")
def sound():
    return loaded(open_study(V1 / "study.toml"))


WORDS = st.sampled_from(["", "all", "007", "30m", "-1m", "1e14m", "5lps", "name", "R", "any", "\0"])
VALUES = st.recursive(
    WORDS | st.booleans() | st.integers(-2, 2) | st.floats(),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(WORDS, inner, max_size=2),
    max_leaves=3,
)
PLACES = [*KEYS, "cases.0.demands", "cases.0.outages", "pipe_rules.0.tag", "pipe_rules.0.clean_roughness"]


@settings(derandomize=True, deadline=None, database=None, max_examples=400)
@given(key=st.sampled_from(PLACES), value=VALUES)
def test_any_value_of_any_key_is_taken_or_refused_with_our_error(sound, key, value):
    with contextlib.suppress(InputError):
        assert build(sound.with_values({key: value})).problem.loadings[0].name == "base"
