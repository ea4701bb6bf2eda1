"""Reports in Chromium and Firefox, from a file, offline and without WebGL."""

import html
import re
import subprocess
from itertools import combinations

import pytest

import epaopt
from tests.builders import NETWORKS
from tests.report.browser import DOWN, ENTER, RIGHT

MAP = "$('#map').map"
PICTURE = "$('#map canvas').toDataURL()"
MODES = ["Diameter", "Change", "Pressure margin", "Velocity"]
PSI = 0.3048 / 0.4333
MARGIN = 14 / 25.4 * 72  # of the paper, in points


@pytest.fixture(scope="module")
def as_it_stands():
    return epaopt.check(NETWORKS / "two_loop.toml", min_pressure="43m", default_action="replace")


def on_screen(page, x, y):
    box = page.box("#map canvas")
    return box["x"] + x, box["y"] + y


def place_of(page, kind, name):
    """On the map: of a node, or the middle of a link."""
    script = f"(kind, id) => {MAP}.painter.placeOf({{ kind, at: {MAP}.data[kind].ids.indexOf(id) }})"
    return page.run(script, kind, name)


def tip(page):
    return "" if page.run("$('#map .tip').hidden") else page.text("#map .tip")


def point_at(page, kind, name):
    page.hover(on_screen(page, *place_of(page, kind, name)))
    return tip(page)


def find(page, query):
    page.run("$('#map input').select() || $('#map input').focus()")
    page.press(query + ENTER)
    return page.texts("#map .found button")


def column(page, section, heading, rows="tbody tr:not(.remark)"):
    script = """(section, heading, rows) => {
        const at = $$(`${section} th`).findIndex((cell) => cell.textContent.startsWith(heading));
        return $$(`${section} ${rows}`).map((row) => row.cells[at].textContent);
    }"""
    return page.run(script, section, heading, rows)


def numbers(texts):
    return [float(text.replace(",", "")) for text in texts]


def printed(page, centimetres=(21.0, 29.7)):
    """For each sheet of paper, its width and its words as (text, left, top, right, bottom)."""
    command = ["pdftotext", "-bbox", "-", "-"]
    xml = subprocess.run(
        command, input=page.pdf(centimetres), capture_output=True, check=True
    ).stdout.decode()
    word = r'<word xMin="(.*?)" yMin="(.*?)" xMax="(.*?)" yMax="(.*?)">(.*?)</word>'
    return [
        (float(width), [(html.unescape(text), *map(float, box)) for *box, text in re.findall(word, words)])
        for width, words in re.findall(r'<page width="(.*?)"(.*?)</page>', xml, re.DOTALL)
    ]


def text_of(sheets):
    return " ".join(word[0] for _, words in sheets for word in words)


def spy_on_canvases(page):
    """Gathers in `window.written` all text that is painted from now on."""
    page.run("""(() => {
        const { prototype } = CanvasRenderingContext2D, { fillText } = prototype;
        window.written = [];
        prototype.fillText = function (text, x, y) {
            written.push({ text, x, y });
            fillText.call(this, text, x, y);
        };
    })()""")


def test_every_mode_paints_and_the_pointer_reads_a_pipe(net3, visit):
    page = visit(net3)
    assert "The design meets the limits" in page.text(".headline")
    assert f"{net3.cost:,.0f}" in page.text(".figures")
    pictures, legends = set(), set()
    for mode in MODES:
        page.click("#map .modes button", mode)
        pictures.add(page.run(PICTURE))
        legends.add(page.text(".legend strong"))
    assert len(pictures) == len(legends) == len(MODES)
    pipe = net3.pipes.sort_values("length_m").iloc[-1]
    size = f"{pipe.diameter_mm / 25.4:g} in"
    assert point_at(page, "link", pipe["pipe"]).startswith(f"Pipe {pipe['pipe']} Size {size}")
    assert len(page.texts(".chart .cartesianlayer")) == len(page.texts("figure")) > 0
    assert {"Pressures over time", "Tank levels over time", "Pumping energy"} <= set(page.texts("h3"))


def test_the_map_zooms_about_the_pointer_and_moves_by_mouse_and_keys(net3, visit):
    page = visit(net3)
    pressure = net3.nodes.set_index("node").pressure_m["15"] / PSI
    assert f"Pressure {pressure:.2f} psi" in point_at(page, "node", "15")
    (x, y), scale = place_of(page, "node", "15"), page.run(f"{MAP}.view.scale")
    page.drag(on_screen(page, x, y))
    page.wheel(on_screen(page, x, y), -400)
    assert page.run(f"{MAP}.view.scale") > 2 * scale
    assert place_of(page, "node", "15") == pytest.approx([x, y], abs=4)
    page.drag(on_screen(page, 300, 300), on_screen(page, 340, 270))
    assert place_of(page, "node", "15") == pytest.approx([x + 40, y - 30], abs=4)
    page.click("#map .zoom button", "Fit")
    assert place_of(page, "node", "15") == [x, y]

    page.run("$('#map canvas').focus()")
    scrolled = page.run("scrollY")
    page.press(RIGHT + DOWN)
    assert place_of(page, "node", "15") == pytest.approx([x - 60, y - 60])
    assert page.run("scrollY") == scrolled
    page.press("++-")
    assert page.run(f"{MAP}.view.scale") == pytest.approx(1.5 * scale)
    page.press("0")
    assert place_of(page, "node", "15") == [x, y]


def test_changed_pipes_have_labels_and_the_shortest_can_be_pointed_at(net3, visit):
    page = visit(net3)
    ends = [place_of(page, "node", node) for node in ("184", "185")]
    assert ends[0] == pytest.approx(ends[1], abs=6)
    assert point_at(page, "link", "202").startswith("Pipe 202 ")
    spy_on_canvases(page)
    page.click("#map .zoom button", "Fit")
    labels = {label["text"]: label for label in page.run("written")}
    for pipe in column(page, "#schedule", "Pipe"):
        page.hover(on_screen(page, labels[pipe]["x"], labels[pipe]["y"] - 4))
        assert tip(page).startswith(f"Pipe {pipe} ")


def test_find_lists_every_match_and_says_when_there_is_none(net3, visit):
    page = visit(net3)
    assert find(page, "145") == ["Junction 145", "Pipe 145"]
    assert tip(page).startswith("Junction 145 ")
    page.press(ENTER)
    assert tip(page).startswith("Pipe 145 ")
    page.click("#map .found button", "Junction 145")
    assert tip(page).startswith("Junction 145 ")
    assert find(page, "9999") == []
    assert (tip(page), page.text("#map .found")) == ("", "Nothing on this map matches “9999”.")
    for query, found in (
        ("river", "Reservoir River"),
        ("Node 15", "Junction 15"),
        ("pipe 145", "Pipe 145"),
        ("pump 10", "Pump 10"),
        ("lak", "Reservoir Lake"),
    ):
        assert find(page, query) == [found]
        assert tip(page).startswith(found)


def test_a_page_in_psi_has_no_word_of_metres(net3, visit):
    page = visit(net3)
    assert "per psi" in page.text("#pressures table") and "estimate" in page.text("#pressures .sheet")
    assert not re.search(r"\b(metres?|m|mm)\b", page.text("main").partition("To run it again")[0])


@pytest.mark.needs("pdftotext")
def test_paper_gets_whole_charts_and_the_whole_map_from_any_window(net3, visit):
    page = visit(net3, width=900)
    widths = "$$('.chart .main-svg').map((chart) => chart.getAttribute('width'))"
    before = page.run(widths)
    find(page, "145")
    spy_on_canvases(page)
    sheets = printed(page)
    assert "This is the whole network" in text_of(sheets)
    assert "Detail A: the part shown on screen" in text_of(sheets)
    assert {"Lake", "River", "2", "251", "A"} <= {label["text"] for label in page.run("written")}
    for width, words in sheets:
        assert min(word[1] for word in words) == pytest.approx(MARGIN, abs=6)  # more if it had to shrink
        assert max(word[3] for word in words) < width - MARGIN + 1
        for one, other in combinations(words, 2):
            across, down = (min(one[k + 2], other[k + 2]) - max(one[k], other[k]) for k in (1, 2))
            assert across < 2 or down < 4, (one, other)
    assert "To run it again" in text_of(sheets[-1:])
    page.settle()
    assert page.run(widths) == before


@pytest.mark.needs("pdftotext")
def test_every_pipe_of_a_long_schedule_is_on_paper_and_on_its_maps(balerma, visit):
    page = visit(balerma)
    last_is_shown = "$$('#schedule tr').at(-1).checkVisibility()"
    assert not page.run(last_is_shown)
    assert "zoom in" in page.text("#map .labelling")
    spy_on_canvases(page)
    text, pipes = text_of(printed(page, (21.59, 27.94))), set(balerma.pipes["pipe"])
    assert text.count("New") >= len(pipes) == 454
    assert "Each lettered frame is enlarged" in text and "Detail B" in text
    assert pipes <= {label["text"] for label in page.run("written")}
    page.click("#schedule button")
    assert page.run(last_is_shown)
    assert sum(numbers(column(page, "#schedule", "Cost"))) == round(balerma.cost)


def test_on_a_phone_nothing_is_cut_off_a_swipe_leaves_a_chart_alone_and_a_pinch_zooms(net3, visit):
    page = visit(net3, width=390)
    beyond = """$$("td, .value, .chart, #map button").filter((one) =>
        one.getBoundingClientRect().right > $("main").getBoundingClientRect().right - 13
        || one.scrollWidth > one.clientWidth + 1).map((one) => one.textContent)"""
    assert page.run(beyond) == []
    assert page.run("getComputedStyle($('#schedule td:last-child'), '::before').content") != "none"

    page.run("""["touchstart", "touchmove"].forEach((type) => {
        const note = (event) => setTimeout(() => (window.held ||= event.defaultPrevented));
        addEventListener(type, note, { capture: true });
    })""")
    ranges, box = "[$('.chart').layout.xaxis.range, $('.chart').layout.yaxis.range]", page.box(".chart")
    before = page.run(ranges)
    page.touch([(box["x"] + 150 + 10 * k, box["y"] + 240 - 30 * k) for k in range(5)])
    assert page.run(ranges) == before
    assert page.run("window.held") is False

    scale = page.run(f"{MAP}.view.scale")
    page.touch(*([on_screen(page, 170 + way * gap, 200) for gap in (30, 50, 70, 90)] for way in (-1, 1)))
    assert page.run(f"{MAP}.view.scale") == pytest.approx(3 * scale, rel=0.05)


def test_the_bill_and_the_schedule_add_up_to_the_cost(odd_prices, visit):
    page = visit(odd_prices)
    *lines, total = numbers(column(page, "#costs", "Cost"))
    exact = odd_prices.pipes.groupby("diameter_mm").cost.sum()
    assert sum(map(round, exact)) != total == sum(lines) == round(odd_prices.cost)
    assert lines == pytest.approx(list(exact), abs=1)
    assert sum(numbers(column(page, "#schedule", "Cost"))) == total
    assert numbers(page.texts(".bartext")) == lines


def test_ids_and_titles_stay_text(awkward, visit):
    page = visit(awkward)
    assert page.text("h1") == "</script><b>Town</b> & {{ co }}"
    assert point_at(page, "node", "<b>x</b>").startswith("Junction <b>x</b> ")
    assert page.texts(".annotation-text") == ["<i>R", "</script>"]
    assert find(page, "<b>") == ["Junction <b>x</b>"]
    assert page.texts("main b, main i") == []
    assert "schematic" in page.text("#map .caption")


def test_a_check_leads_with_what_fails(as_it_stands, visit):
    page = visit(as_it_stands)
    assert as_it_stands.cost == 0
    assert page.texts(".figures dt") == ["Violations", "Least pressure margin"]
    assert as_it_stands.violations[0]["message"] in page.text(".verdict")
    assert len(column(page, "#violations", "Element")) == len(as_it_stands.violations) > 1
    assert "short of its minimum of 43 m" in point_at(page, "node", "6")


def test_a_remedy_names_the_source_and_its_rise(impossible, visit):
    page = visit(impossible)
    short = impossible.violations[0]["shortfall"]
    remedy = column(page, "#violations", "Nearest remedy")[0]
    rise = float(re.match(r"Raise the head of reservoir 1 by about ([\d.]+) m ", remedy)[1])
    assert short <= rise < short + 0.1


def test_a_sweep_gives_each_step_and_keeps_its_crosses_off_the_scale_of_costs(sweep, folder, visit):
    page = visit(folder / "sweep.html")
    assert page.text(".headline") == "2 of 3 scenarios gave a design that meets the limits."
    first, step, last = column(page, "#cases", "Step")
    assert (first, last) == ("", "") and numbers([step]) == [sweep.cost[1] - sweep.cost[0]] != [0]
    marks = "(css) => $$(css).map((mark) => mark.getBoundingClientRect())"
    (cross,), costs = page.run(marks, ".xy2 .point"), page.run(marks, ".xy .point, .ytick")
    assert cross["bottom"] < min(mark["top"] for mark in costs)
    assert page.texts(".y2tick") == ["No design"]


def test_after_going_back_the_picker_and_the_map_agree(sweep, folder, visit):
    page = visit(folder / "sweep.html")
    assert "Minimum 42.00 m" in point_at(page, "node", "6")
    page.run("$('#map select').focus()")
    page.press(DOWN)
    page.click("#map .modes button", "Velocity")
    page.open(folder / "blank.html")
    page.back()
    page.settle()
    assert page.run("$('#map select').value") == sweep.case[1]
    assert "Minimum 28.14 m" in point_at(page, "node", "6")
    assert page.text("#map .modes [aria-pressed=true]") == "Velocity"
