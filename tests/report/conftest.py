"""Results that several test files share, and a browser that notes all that a page does."""

from importlib.util import find_spec
from pathlib import Path

import pytest

import epaopt
from tests.builders import NETWORKS
from tests.report.browser import PROGRAMS, open_tab
from tests.report.support import AWKWARD_NETWORK, QUICK, write_catalog

_AS_OPENED = """(({ map }) => {
    map.finder.input.value = "";
    map.show(0, map.designs[0].opening);
    map.fit();
    scrollTo(0, 0);
})($("#map"))"""


def shipped(package, path):
    return Path(find_spec(package).origin).parent / path


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="session")
def hanoi(folder):
    catalog = write_catalog(folder / "hanoi.csv", "mm", (300, 400, 500, 600, 750, 1000, 1200))
    network = shipped("epyt", "networks/asce-tf-wdst/Hanoi.inp")
    return epaopt.optimize(network, catalog=catalog, min_pressure="30m", **QUICK)


@pytest.fixture(scope="session")
def balerma(folder):
    catalog = write_catalog(folder / "balerma.csv", "mm", (110, 160, 200, 300, 450, 600))
    network = shipped("epyt", "networks/asce-tf-wdst/Balerma.inp")
    return epaopt.optimize(network, catalog=catalog, min_pressure="20m", **QUICK)


@pytest.fixture(scope="session")
def net3(folder):
    """Four of its pipes are sized; 202 is a very short one."""
    return epaopt.optimize(
        shipped("wntr", "library/networks/Net3.inp"),
        catalog=write_catalog(folder / "net3.csv", "in", (8, 12, 16)),
        min_pressure="35psi",
        default_action="fixed",
        pipe_rules=[{"pipes": ["202", "247", "249", "251"], "action": "size"}],
        **QUICK,
    )


@pytest.fixture(scope="session")
def too_high():
    """The two-loop network as it stands, held to more than it can give."""
    return epaopt.check(NETWORKS / "two_loop.toml", min_pressure="40m", max_velocity="1.5m/s")


@pytest.fixture(scope="session")
def odd_prices(folder):
    """Rounded one by one, the lines of its bill come to 1 less than their total."""
    rows = (f"{size},{size // 10 + 0.0004}" for size in (254, 355.6, 406.4, 457.2, 508))
    (folder / "odd.csv").write_text("\n".join(["diameter_mm,cost_per_m", *rows]))
    return epaopt.check(NETWORKS / "two_loop.inp", catalog=folder / "odd.csv", min_pressure="30m")


@pytest.fixture(scope="session")
def impossible():
    return epaopt.optimize(NETWORKS / "two_loop.toml", min_pressure="52m", **QUICK)


@pytest.fixture(scope="session")
def awkward(folder):
    """IDs that a browser or a spreadsheet would act on, no coordinates, a split pipe and a twin."""
    network = folder / "awkward.inp"
    network.write_text(AWKWARD_NETWORK)
    return epaopt.optimize(
        network,
        catalog=write_catalog(folder / "awkward.csv", "mm", (100, 150, 200, 300)),
        min_pressure="25m",
        split=True,
        pipe_rules=[{"pipes": ["@main"], "action": "parallel"}],
        **QUICK,
    )


@pytest.fixture(scope="session")
def sweep(folder):
    """Its table; its report and its workbook are in `folder`."""
    outputs = {"report": folder / "sweep.html", "table": folder / "sweep.xlsx"}
    vary = {"min_pressure": ["42m", "40psi", "52m"]}
    return epaopt.sweep(NETWORKS / "two_loop.toml", vary, method="velocity", workers=1, bound=0, **outputs)


@pytest.fixture(
    scope="module", params=[pytest.param(name, marks=pytest.mark.needs(*PROGRAMS[name])) for name in PROGRAMS]
)
def tab(request, tmp_path_factory):
    """One tab of each browser serves every test: a new one takes three times as long to load a report."""
    with open_tab(request.param, tmp_path_factory.mktemp(request.param)) as opened:
        yield opened


@pytest.fixture(scope="session")
def reports():
    return {}


@pytest.fixture
def visit(tab, reports, folder):
    """Opens a result's report, or a file. The test fails on any console message, error or request."""
    tab.noise.clear()

    def open_page(source, width=1200):
        if not isinstance(source, Path) and source not in reports:
            reports[source] = folder / f"report {len(reports)}.html"
            source.write_report(reports[source])
        path = reports.get(source, source)
        if tab.run("[location.href, innerWidth]") == [path.as_uri(), width]:
            tab.run(_AS_OPENED)  # loading the chart library again would take longer than most tests
        else:
            (folder / "blank.html").write_text("<!DOCTYPE html><title>Blank</title>")
            tab.open(folder / "blank.html")  # or it might be a reload, which keeps the map's mode
            tab.resize(width, 900)
            tab.open(path)
        tab.settle()
        return tab

    yield open_page
    assert tab.noise == []
