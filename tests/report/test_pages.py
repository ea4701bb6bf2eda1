"""What the pages and the figures say, against the result's own tables and against WNTR."""

import html
import re
import shutil
import tomllib

import numpy as np
import pandas as pd
import pytest
import wntr
from plotly.graph_objects import Figure

import epaopt
from epaopt.config.study import Study
from epaopt.report.basis import study_file
from epaopt.report.drawing import Drawing
from epaopt.report.layers import layers
from epaopt.report.result_page import result_page
from tests.builders import CASES, NETWORKS
from tests.report.support import QUICK, embedded

PSI, FOOT = 0.3048 / 0.4333, 0.3048


def report_of(result, tmp_path):
    result.write_report(tmp_path / "report.html")
    return tmp_path / "report.html"


def text_of(path):
    return html.unescape(re.search(r"<main>.*</main>", path.read_text("utf-8"), re.DOTALL)[0])


def traces_of(path):
    """By name. Plotly checks every key on the way."""
    return {trace.name: trace for figure in embedded(path)[1] for trace in Figure(figure).data}


def test_charts_over_time_are_wntrs_in_the_files_units(net3, tmp_path):
    traces = traces_of(report_of(net3, tmp_path))
    run = wntr.sim.EpanetSimulator(net3.to_wntr()).run_sim(str(tmp_path / "run"))
    pressure, critical = run.node["pressure"], net3.to_dict()["validation"]["node"]
    for name, node, unit in ((f"Node {critical}", critical, PSI), ("Tank 2", "2", FOOT)):
        drawn = dict(zip(traces[name].x, traces[name].y, strict=True))
        assert [drawn[hour] for hour in (0, 7, 20)] == pytest.approx(
            list(pressure[node][[0, 7 * 3600, 20 * 3600]] / unit), abs=0.05
        )
    assert traces["Minimum"].y[0] == pytest.approx(35)


def test_the_grade_line_falls_along_pipes_from_the_source_to_the_critical_node(hanoi, tmp_path):
    traces, model = traces_of(report_of(hanoi, tmp_path)), hanoi.to_wntr()
    line, nodes = traces["Grade line"], hanoi.nodes.set_index("node")
    assert (line.text[0], line.text[-1]) == ("1", nodes.margin_m.idxmin())
    lengths = {frozenset((p.start_node_name, p.end_node_name)): p.length for _, p in model.pipes()}
    steps = [lengths[frozenset(pair)] for pair in zip(line.text, line.text[1:], strict=False)]
    assert np.diff(line.x) == pytest.approx(steps)
    assert line.y == pytest.approx(list((nodes.elevation_m + nodes.pressure_m)[list(line.text)]))
    assert (np.diff(line.y) < 0).all()


def test_every_class_holds_what_its_label_says(net3):
    drawing = Drawing.of(net3.internal)
    pipes, nodes = net3.pipes.set_index("pipe"), net3.nodes
    names = np.array([stroke.name for stroke in drawing.strokes])
    shown = {layer.key: layer for layer in layers(drawing)}
    for part in shown["diameter"].pipes:
        assert list(pipes.diameter_mm[names[part.members]] / 25.4) == pytest.approx(
            [float(part.label)] * len(part.members)
        )
    values = [(part, pipes.max_velocity_m_s[names[part.members]] / FOOT) for part in shown["velocity"].pipes]
    values += [(part, nodes.margin_m[part.members] / PSI) for part in shown["margin"].nodes]
    for part, found in values:
        low, high, *_ = *map(float, re.findall(r"[\d.]+", part.label)), np.inf
        assert low - 0.002 <= found.min() and found.max() < high
    assert sum(len(part.members) for part in shown["velocity"].pipes) == len(pipes)
    assert {part.label: len(part.members) for part in shown["change"].pipes}["Kept"] == len(pipes) - 4


def test_pieces_and_parallel_pipes_have_strokes_of_their_own(awkward):
    strokes = {stroke.name: stroke.path for stroke in Drawing.of(awkward.internal).strokes}
    pipes = awkward.pipes.set_index("pipe")
    assert set(strokes) == set(pipes.index)
    assert len(strokes["@main_p"]) > len(strokes["@main"])
    second = next(name for name in strokes if name.endswith("_2"))
    first, drawn = second.removesuffix("_2"), {n: np.hypot(*(p[-1] - p[0])) for n, p in strokes.items()}
    assert strokes[first][-1] == pytest.approx(strokes[second][0])
    assert drawn[first] / drawn[second] == pytest.approx(pipes.length_m[first] / pipes.length_m[second])


def test_vertices_are_drawn_and_parallel_pipes_are_kept_apart(tmp_path):
    extra = "[PIPES]\n9 3 2 1000 200 130\n[VERTICES]\n1 1500 2400\n[END]"
    (tmp_path / "n.inp").write_text((NETWORKS / "two_loop.inp").read_text().replace("[END]", extra))
    strokes = {s.name: s.path for s in Drawing.of(epaopt.check(tmp_path / "n.inp").internal).strokes}
    assert strokes["1"].tolist() == [[2000, 2000], [1500, 2400], [1000, 2000]]
    assert set(strokes["2"][:, 1]) == {2000} != set(strokes["9"][:, 1])


def test_without_a_design_the_page_says_why(impossible, tmp_path):
    text = text_of(report_of(impossible, tmp_path))
    assert "No design can meet the limits: node 6 needs more head" in text
    assert "booster pump" in text
    assert "Bill of quantities" not in text


def test_the_settings_on_the_page_give_the_design_again(tmp_path):
    first = epaopt.optimize(
        NETWORKS / "two_loop.toml", method="velocity", min_pressure="35m", workers=1, bound=0
    )
    text = text_of(report_of(first, tmp_path))
    assert str(NETWORKS) not in text
    (tmp_path / "study.toml").write_text(re.search(r'"study-file">(.*?)</pre>', text, re.DOTALL)[1])
    for name in ("two_loop.inp", "two_loop_catalog.csv"):
        shutil.copy(NETWORKS / name, tmp_path)
    assert epaopt.optimize(tmp_path / "study.toml").pipes.equals(first.pipes)


@pytest.mark.parametrize("path", sorted(NETWORKS.glob("*.toml")), ids=lambda path: path.stem)
def test_any_study_survives_being_written_out(path):
    given = tomllib.loads(path.read_text("utf-8")) | {"source_heads": {'a.b "é"': "3m"}}
    assert given.items() <= tomllib.loads(study_file(Study.of(given))).items()


@pytest.mark.parametrize(
    "case",
    ["solve_prv", "solve_tank_only", "solve_closed_pipe", "solve_rules", "same_gbk", "same_pressure_kpa"],
)
def test_pages_of_other_kinds_of_network(case, tmp_path):
    result = epaopt.check(CASES / f"{case}.inp", catalog=CASES / "catalog.csv", min_pressure="20m")
    path = report_of(result, tmp_path)
    assert embedded(path)[0][0]["node"]["ids"] == list(result.nodes.node)
    assert traces_of(path)["Grade line"].text[-1] == result.to_dict()["validation"]["node"]


def test_a_sweeps_curve_is_in_the_files_units_and_marks_what_failed(sweep, folder):
    traces = traces_of(folder / "sweep.html")
    assert traces["Cost"].x == pytest.approx((40 * PSI, 42, 52))
    assert traces["Cost"].y == (sweep.cost[1], sweep.cost[0], None)
    assert traces["No design"].x == (52,)
    assert sweep.reason[2] in text_of(folder / "sweep.html")


@pytest.mark.parametrize(
    ("study", "arguments"),
    [(epaopt.compare, {}), (epaopt.trade_off, {"points": 2}), (epaopt.alternatives, {"count": 2})],
)
def test_other_studies_chart_every_cost_and_give_every_reason(study, arguments, tmp_path):
    path, quick = tmp_path / "study.html", QUICK | {"time_limit": 0.5}
    table = study(NETWORKS / "two_loop.toml", report=path, **arguments, **quick)
    maps, figures = embedded(path)
    trace = Figure(figures[0]).data[0]
    costs = trace.x if trace.type == "bar" else trace.y
    assert sorted(costs) == pytest.approx(sorted(table.cost[table.holds]))
    assert [design["name"] for design in maps] == list(table.case[table.holds])
    assert all(reason in text_of(path) for reason in table.reason.dropna())
    assert all(f", {name}={value}" in text_of(path) for name, value in arguments.items())


def test_plot_has_few_traces_no_webgl_and_a_button_for_each_mode(balerma):
    figure = balerma.plot()
    assert len(figure.data) < 30
    assert {trace.type for trace in figure.data} == {"scatter"}
    buttons = figure.layout.updatemenus[0].buttons
    assert [button.label for button in buttons] == ["Diameter", "Change", "Pressure margin", "Velocity"]
    for button in buttons:
        shown = [t for t, on in zip(figure.data, button.args[0]["visible"], strict=True) if on]
        assert sum(np.isnan(trace.x).sum() for trace in shown) == 454  # a break after each pipe


def test_notebooks_get_ids_as_text(awkward, impossible):
    hover = " ".join(awkward.plot().data[-1].text)
    assert "<b>Junction &lt;b&gt;x&lt;/b&gt;</b>" in hover
    shown = awkward._repr_html_()
    assert f"{awkward.cost:,.0f}" in shown
    assert "&lt;/script&gt;" in shown and "script>" not in shown
    assert "booster pump" in impossible._repr_html_()
    assert "Violation" in [trace.name for trace in impossible.plot().data]


def test_the_rise_that_a_remedy_asks_for_is_the_one_that_helps():
    """The town's reservoir is its only source, so all heads rise with it."""
    town = {"catalog": NETWORKS / "town_catalog.csv", "min_pressure": "35m", **QUICK, "time_limit": 0.3}
    remedy = epaopt.optimize(NETWORKS / "town.inp", **town).violations[0]["remedy"]
    rise = float(re.match(r"raise the head of reservoir Works by about ([\d.]+) m ", remedy)[1])
    assert epaopt.optimize(NETWORKS / "town.inp", source_rise=f"{rise}m", **town).holds
    assert not epaopt.optimize(NETWORKS / "town.inp", source_rise=f"{rise / 2}m", **town).holds


def test_projects_add_up_to_the_schedule(tmp_path):
    rows = (f"{size},{size * 0.61 + 0.000731},130" for size in (100, 150, 200, 250))
    (tmp_path / "prices.csv").write_text("\n".join(["diameter_mm,cost_per_m,roughness", *rows]))
    settings = {"catalog": tmp_path / "prices.csv", "currency": "KES", **QUICK, "time_limit": 0.5}
    result = epaopt.optimize(NETWORKS / "town.inp", min_pressure="25m", default_action="replace", **settings)
    page, text = result_page(result.internal), text_of(report_of(result, tmp_path))
    schedule, projects = (
        pd.DataFrame(page[name].rows, columns=[column.title for column in page[name].columns])
        for name in ("schedule", "projects")
    )
    assert 0 < result.cost != round(result.cost)
    assert schedule.Cost.sum() == projects.Cost.sum() == projects["Running total"].max() == round(result.cost)
    assert f"{result.cost:,.0f} KES" in text and "<h2>Projects</h2>" in text


def test_what_a_budget_leaves_unmet_is_listed_and_marked(tmp_path):
    settings = {"catalog": NETWORKS / "town_catalog.csv", "budget": 1, **QUICK, "time_limit": 0.3}
    result = epaopt.optimize(NETWORKS / "town.inp", min_pressure="25m", default_action="replace", **settings)
    path = report_of(result, tmp_path)
    listed, nodes = text_of(path).partition('id="unmet"')[2], embedded(path)[0][0]["node"]
    assert result.unmet and all(f">{node}</td>" in listed for node in result.unmet)
    assert {nodes["ids"][int(at)] for at in nodes["faults"]} == set(result.unmet)


def test_a_whole_system_lists_its_equipment_and_names_no_folder(tmp_path):
    (tmp_path / "models.csv").write_text("model,price,flow_lps,head_m\nSP14,2400,4,72\n")
    tank = {"diameters": ["8m"], "elevations": ["1123m"], "price_curve": [[0, 9000], [500, 9000]]}
    result = epaopt.optimize(
        NETWORKS / "village.inp",
        default_action="fixed",
        min_pressure="10m",
        pumps=[{"id": "Pump", "models": tmp_path / "models.csv"}],
        tanks=[{"id": "Ridge", **tank}],
        table=tmp_path / "t.xlsx",
        **QUICK,
    )
    text, book = text_of(report_of(result, tmp_path)), pd.read_excel(tmp_path / "t.xlsx", sheet_name=None)
    costs = book["Equipment and its operation"].set_index("Element").Cost.to_dict()
    assert costs == {"Tank Ridge": 9000, "Pump Pump": 2400, "Total": result.cost}
    assert "model SP14" in text.partition('id="choices"')[2].partition("</section>")[0]
    floor = book["Nodes"].set_index("Node")["Elevation (m)"]["Ridge"]
    assert floor == result.to_wntr().get_node("Ridge").elevation == 1123
    assert str(tmp_path) not in text and "<dt>models.csv</dt><dd>SHA-256" in text
