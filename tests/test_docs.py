"""The README and the manual: their examples run, and their links lead somewhere."""

import re
import shlex
import shutil
from itertools import zip_longest
from pathlib import Path

import pytest
import wntr

import epaopt
from epaopt import cli
from tests.builders import NETWORKS

ROOT = NETWORKS.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.fixture
def beside_the_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(NETWORKS, "networks")


@pytest.mark.usefixtures("beside_the_examples")
def test_the_readme_shows_what_the_bundled_example_prints(capsys):
    Path("out").mkdir()
    [arguments] = re.findall(r"set -- (.*)", (ROOT / "scripts" / "run").read_text())
    assert cli.run(arguments.split()) == 0
    assert set(blocks("README.md", "text")[0].splitlines()) <= set(capsys.readouterr().out.splitlines())


@pytest.mark.usefixtures("beside_the_examples")
def test_the_powershell_command_of_the_readme_runs():
    command = blocks("README.md", "powershell")[0].splitlines()[-1]
    assert cli.run(command.replace("\\", "/").split()[1:]) == 0
    assert Path("design.inp").exists()


def follow(page, capsys):
    """Do as a reader of the guide would, and return what its Python examples define.

    A toml or csv block is saved under the last such file name before it. A text block is an excerpt of what
    the last command printed. Only a command whose output is shown may end without meeting the limits.
    """
    text, names, printed = (ROOT / "docs" / "guide" / page).read_text(encoding="utf-8"), {}, ""
    found = list(re.finditer(r"^```(\w*)\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    for block, following in zip_longest(found, found[1:]):
        language, body = block.groups()
        if language in ("toml", "csv"):
            Path(re.findall(rf"`(\w+\.{language})`", text[: block.start()])[-1]).write_text(body)
        elif language == "python":
            exec(body, names)
        elif language == "sh":
            for command in body.splitlines():
                status = cli.run(shlex.split(command)[1:])
                printed = " ".join(capsys.readouterr().out.split())
                assert status == 0 or (status == 1 and following and following[1] == "text"), command
        elif language == "text":
            for line in body.replace("...", "").splitlines():
                assert " ".join(line.split()) in printed
    return names


@pytest.mark.usefixtures("beside_the_examples", "in_process")
@pytest.mark.parametrize(
    ("page", "written"),
    [
        ("first-design.md", ["design.inp", "design.html", "study.toml", "from_study.inp"]),
        ("rehabilitation.md", ["plan.inp", "plan.xlsx"]),
        ("fires-and-outages.md", ["fire.inp", "all_cases.inp"]),
        ("subdivision.md", ["orchard.inp", "orchard.xlsx", "orchard.html", "cases/fire_at_H4.inp"]),
        ("no-design.md", ["design.inp", "eased.inp"]),
        ("what-if.md", ["pressures/sweep.csv", "pressures.html"]),
    ],
)
def test_the_guide_shows_what_its_commands_print(page, written, capsys):
    follow(page, capsys)
    assert all(Path(name).exists() for name in written)


@pytest.mark.usefixtures("beside_the_examples", "in_process")
def test_the_scripts_of_the_guide_run(capsys):
    names = follow("scripting.md", capsys)
    assert names["work"].cost.sum() == pytest.approx(names["checked"].cost)
    assert names["checked"].violations and Path("plan.inp").exists()
    assert names["table"].cost[0] == names["result"].cost < names["table"].cost[1]


@pytest.mark.usefixtures("beside_the_examples")
def test_net3_fails_as_shown_and_its_plan_meets_the_limits_at_the_price_shown(capsys):
    """The minute of search is left out."""
    follow("fire-flow-walkthrough.md", capsys)
    text = (ROOT / "docs" / "guide" / "fire-flow-walkthrough.md").read_text(encoding="utf-8")
    model = wntr.network.WaterNetworkModel("Net3.inp")
    for pipe, inches in re.findall(r"^\| (\d+) \| \d+ to \d+ \| \d+ \| (\d+) \|", text, re.MULTILINE):
        model.get_link(pipe).diameter, model.get_link(pipe).roughness = int(inches) * 0.0254, 130
    checked = epaopt.check("net3.toml", network=model)
    shown = re.findall(r"^Cost +([\d,]+)", text, re.MULTILINE)[-1]
    assert checked.holds and checked.cost == pytest.approx(int(shown.replace(",", "")), abs=1)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"
