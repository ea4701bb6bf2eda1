"""The libraries of every platform come in the same packages, so each can be looked at here."""

import struct

import pytest

from epaopt import InputError, SimulationError
from epaopt.epanet import inp
from epaopt.epanet.toolkit import locate
from tests.builders import SIZES, enumerated_optimum, random_network
from tests.commands import call
from tests.epanet.inp.support import CLEAN, clean_with, parse
from tests.epanet.inp.test_reading import NEWER


def built_for(data):
    """The system and the processor, from the header of an ELF, Mach-O or PE file."""
    if data.startswith(b"\x7fELF"):
        return "linux", {62: "x86_64"}[data[18]]
    if data.startswith(b"MZ"):
        header = struct.unpack_from("<I", data, 60)[0]
        return "win32", {0x8664: "amd64"}[struct.unpack_from("<H", data, header + 4)[0]]
    return "darwin", {7: "x86_64", 12: "arm64"}[data[4]]


@pytest.mark.parametrize(("version", "system", "processor"), locate._LIBRARIES)
def test_each_library_is_built_for_its_platform(monkeypatch, version, system, processor):
    monkeypatch.setattr(locate, "_platform", lambda: (system, processor))
    assert built_for(locate.library_path(version).read_bytes()) == (system, processor)


@pytest.mark.parametrize(
    ("version", "platform", "message"),
    [
        ("2.2", ("linux", "aarch64"), "no EPANET library for linux on aarch64"),
        ("2.3", ("win32", "arm64"), "no EPANET library for win32 on arm64"),
        ("2.3", ("darwin", "x86_64"), "Use a file that EPANET 2.2 opens"),
    ],
)
def test_a_platform_without_a_library_is_named(monkeypatch, version, platform, message):
    monkeypatch.setattr(locate, "_platform", lambda: platform)
    with pytest.raises(SimulationError, match=message):
        locate.library_path(version)


@pytest.fixture
def libraries(monkeypatch, tmp_path):
    """Sets the path of a version's library on this platform; None for one that has no such library."""

    def forget():
        locate.load.cache_clear()
        locate.is_available.cache_clear()

    def set_path(version, path):
        key = (version, *locate._platform())
        monkeypatch.setitem(locate._LIBRARIES, key, path) if path else monkeypatch.delitem(
            locate._LIBRARIES, key
        )
        forget()

    monkeypatch.chdir(tmp_path)
    yield set_path
    forget()


@pytest.mark.parametrize("path", [None, "__init__.py"], ids=["as on an Intel Mac", "it does not load"])
def test_without_2_3_only_its_own_files_are_refused(libraries, tmp_path, capfd, path):
    text = random_network(3, junctions=4, loops=1)
    optimum = enumerated_optimum(text)
    (tmp_path / "net.inp").write_text(text)
    (tmp_path / "sizes.csv").write_text(
        "diameter_mm,cost_per_m\n" + "".join(f"{d},{p}\n" for d, p in SIZES.items())
    )
    libraries("2.3", path)
    ended = call(capfd, "optimize net.inp --catalog sizes.csv --min-pressure 20m --workers 1 --json")
    assert ended.answer["cost"] == pytest.approx(optimum)
    assert not parse(clean_with("[LEAKAGE]")).network.needs_epanet23
    with pytest.raises(InputError, match=r"line \d+: \[QUALITY\]: EPANET refuses it"):
        parse(clean_with("[QUALITY]\nJ1 much"))
    for refused in (lambda: parse(NEWER["leakage"]), lambda: inp.to_epyt(CLEAN)):
        with pytest.raises(SimulationError, match=r"EPANET 2\.3"):
            refused()


def test_a_library_that_does_not_load_is_not_called_a_bug(libraries, tmp_path, capfd):
    (tmp_path / "net.inp").write_bytes(CLEAN)
    libraries("2.2", "__init__.py")
    ended = call(capfd, "check net.inp --min-pressure 20m")
    assert ended.status == 2
    assert "The EPANET 2.2 library does not load" in ended.err
    assert "pip install --force-reinstall --no-deps wntr" in ended.err
