"""Results that several test files share, and a browser that notes all that a page does."""

import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

import epaopt
from tests.builders import NETWORKS
from tests.report.support import AWKWARD_NETWORK, QUICK, write_catalog

_OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
_FLAGS = [*_OFFLINE, "--disable-quic", "--no-first-run", "--disable-gpu", "--disable-3d-apis"]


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
    """Three of its pipes are sized."""
    return epaopt.optimize(
        shipped("wntr", "library/networks/Net3.inp"),
        catalog=write_catalog(folder / "net3.csv", "in", (8, 12, 16)),
        min_pressure="35psi",
        default_action="fixed",
        pipe_rules=[{"pipes": ["247", "249", "251"], "action": "size"}],
        **QUICK,
    )


@pytest.fixture(scope="session")
def too_high():
    """The two-loop network as it stands, held to more than it can give."""
    return epaopt.check(NETWORKS / "two_loop.toml", min_pressure="40m", max_velocity="1.5m/s")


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
    vary = {"min_pressure": ["30m", "40psi", "52m"]}
    return epaopt.sweep(NETWORKS / "two_loop.toml", vary, method="velocity", workers=1, bound=0, **outputs)


@pytest.fixture(scope="module")
def page():
    """One tab serves every test: a new one takes three times as long to load a report."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_FLAGS)
        tab = chromium.new_page(viewport={"width": 1200, "height": 1100})
        tab.set_default_timeout(120_000)
        yield tab
        chromium.close()


@pytest.fixture
def visit(page, folder):
    """Opens a result's report, or a file. The test fails on any console message, error or request."""
    noise, opened = [], []
    listeners = {
        "console": lambda message: noise.append(message.text),
        "pageerror": lambda error: noise.append(str(error)),
        "request": lambda request: request.url in opened or noise.append(request.url),
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    page.emulate_media(media="screen")
    page.mouse.move(0, 0)

    def open_page(source):
        path = folder / "visited.html"  # the browser keeps the compiled scripts of an address
        if isinstance(source, Path):
            shutil.copy(source, path)
        else:
            source.write_report(path)
        opened.append(path.as_uri())
        page.goto(opened[-1])
        page.wait_for_selector("body.ready")
        return page

    yield open_page
    for event, listener in listeners.items():
        page.remove_listener(event, listener)
    assert noise == []
