"""Reports in Chromium, from a file, offline and without WebGL."""

import pytest

pytestmark = pytest.mark.needs("chromium")
PICTURE = "document.querySelector('#map canvas').toDataURL()"
MODES = ["Diameter", "Change", "Pressure margin", "Velocity"]


def point_at(page, kind, name):
    """Moves the mouse to a node, or to the middle of a link, and returns what the map says."""
    canvas = page.locator("#map canvas").first
    x, y = page.evaluate(
        """([kind, name]) => {
            const { painter, data } = document.getElementById("map").map;
            return painter[kind === "node" ? "nodeAt" : "middleOf"](data[kind].ids.indexOf(name));
        }""",
        [kind, name],
    )
    canvas.hover(position={"x": x, "y": y})
    return " ".join(page.inner_text("#map .tip").split())


@pytest.mark.parametrize("name", ["hanoi", "balerma", "net3"])
def test_every_mode_paints_and_the_pointer_reads_a_pipe(name, request, visit):
    result = request.getfixturevalue(name)
    page = visit(result)
    assert "The design meets the limits" in page.inner_text(".headline")
    assert f"{result.cost:,.0f}" in page.inner_text(".figures")
    pictures, legends = set(), set()
    for mode in MODES:
        page.get_by_role("button", name=mode).click()
        pictures.add(page.evaluate(PICTURE))
        legends.add(page.inner_text(".legend strong"))
    assert len(pictures) == len(legends) == len(MODES)
    pipe = result.pipes.sort_values("length_m").iloc[-1]
    size = f"{pipe.diameter_mm / 25.4:g} in" if name == "net3" else f"{pipe.diameter_mm:g} mm"
    assert point_at(page, "link", pipe["pipe"]).startswith(f"Pipe {pipe['pipe']} Size {size}")
    assert page.locator(".chart .cartesianlayer").count() == page.locator("figure").count() > 0
    if name == "net3":
        titles = page.locator("figure h3").all_inner_texts()
        assert {"Pressures over time", "Tank levels over time", "Pumping energy"} <= set(titles)


def test_the_map_zooms_about_the_pointer_moves_and_finds(hanoi, visit):
    page = visit(hanoi)
    whole, tip = page.evaluate(PICTURE), point_at(page, "node", "16")
    assert f"Pressure {hanoi.nodes.set_index('node').pressure_m['16']:.2f} m" in tip
    place = "document.getElementById('map').map.painter.nodeAt(14)"
    before = page.evaluate(place)
    page.mouse.down()
    page.mouse.up()
    page.mouse.wheel(0, -400)
    page.wait_for_selector("#map .tip", state="hidden")
    assert page.evaluate(PICTURE) != whole
    assert page.evaluate(place) == pytest.approx(before, abs=4)
    page.mouse.down()
    page.mouse.move(300, 500)
    page.mouse.up()
    page.evaluate("new Promise(requestAnimationFrame)")
    assert page.evaluate(place) != pytest.approx(before, abs=20)
    page.get_by_role("button", name="Fit").click()
    assert page.evaluate(place) == before
    for heading in ("Junction 7", "Pipe 7"):
        page.get_by_role("searchbox").fill("7")
        page.keyboard.press("Enter")
        assert page.inner_text("#map .tip strong") == heading


def test_ids_and_titles_stay_text(awkward, visit):
    page = visit(awkward)
    assert page.inner_text("h1") == "</script><b>Town</b> & {{ co }}"
    assert point_at(page, "node", "<b>x</b>").startswith("Junction <b>x</b> ")
    assert page.locator(".annotation-text").all_text_contents() == ["<i>R", "</script>"]
    assert page.locator("main b, main i").count() == 0
    assert "schematic" in page.inner_text("#map .caption")


def test_a_check_lists_its_violations_and_marks_them(too_high, visit):
    page = visit(too_high)
    assert page.locator("#violations tbody tr").count() == len(too_high.violations) > 1
    assert "short of its minimum of 40 m" in point_at(page, "node", "6")


def test_a_long_schedule_unfolds_on_paper_and_on_request(balerma, visit):
    page = visit(balerma)
    last = page.locator("#schedule tr").last
    assert page.locator("#schedule tbody tr").count() == 454
    assert not last.is_visible()
    page.emulate_media(media="print")
    assert last.is_visible()
    assert page.pdf().startswith(b"%PDF")
    page.emulate_media(media="screen")
    page.locator("#schedule").get_by_role("button", name="Show all").click()
    assert last.is_visible()


def test_a_sweep_shows_each_design(sweep, folder, visit):
    page = visit(folder / "sweep.html")
    assert page.inner_text(".headline") == "2 of 3 scenarios gave a design that meets the limits."
    for case, minimum in zip(sweep.case, ("30.00", "28.14"), strict=False):
        page.get_by_role("combobox").select_option(label=case)
        assert f"Minimum {minimum} m" in point_at(page, "node", "6")
