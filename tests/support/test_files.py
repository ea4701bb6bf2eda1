import os
import stat
import subprocess
import sys

import pytest

from epaopt.epanet import inp
from epaopt.support.errors import InputError
from epaopt.support.files import check_writable, write_atomically
from tests.epanet.inp.support import CLEAN

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, modes and resource limits")


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_odd_paths_work_and_nothing_else_appears(tmp_path, monkeypatch):
    folder = tmp_path / "réseau 管网"
    folder.mkdir()
    monkeypatch.chdir(folder)
    (folder / "my net.inp").write_bytes(CLEAN)
    output = "é" * 125 + ".inp"  # nearly the longest name there can be
    check_writable(output, ["my net.inp"])
    assert names_in(folder) == ["my net.inp"]
    write_atomically(output, inp.read("my net.inp").data)
    assert names_in(folder) == ["my net.inp", output]
    assert (folder / output).read_bytes() == CLEAN


@posix_only
def test_an_input_is_not_overwritten_under_any_name(tmp_path):
    source = tmp_path / "net.inp"
    source.write_bytes(CLEAN)
    (tmp_path / "soft.inp").symlink_to(source)
    (tmp_path / "hard.inp").hardlink_to(source)
    for name in ("net.inp", "soft.inp", "hard.inp", "absent/../net.inp"):
        with pytest.raises(InputError, match="would overwrite the input"):
            check_writable(tmp_path / name, [tmp_path / "other.csv", source])


@posix_only
def test_links_are_followed_and_permissions_kept(tmp_path):
    real, link = tmp_path / "real.inp", tmp_path / "link.inp"
    real.write_bytes(b"old")
    real.chmod(0o640)
    link.symlink_to(real)
    write_atomically(link, b"new")
    assert link.is_symlink()
    assert (real.read_bytes(), stat.S_IMODE(real.stat().st_mode)) == (b"new", 0o640)


def test_unwritable_outputs_are_found_early(tmp_path):
    locked = tmp_path / "locked.inp"
    locked.write_bytes(b"old")
    locked.chmod(0o444)
    for path, words in (
        (tmp_path, "is a folder"),
        (tmp_path / "absent" / "out.inp", "does not exist"),
        (locked, "write-protected"),
        (tmp_path / ("x" * 300), "cannot be written"),
    ):
        with pytest.raises(InputError, match=words):
            check_writable(path)


@posix_only
def test_a_write_that_runs_out_of_room_leaves_the_old_file(tmp_path):
    (tmp_path / "out.inp").write_bytes(b"old")
    script = (
        "import resource; from epaopt.support.files import write_atomically;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)); write_atomically('out.inp', bytes(5000))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert b"InputError: The output out.inp cannot be written" in done.stderr
    assert names_in(tmp_path) == ["out.inp"]
    assert (tmp_path / "out.inp").read_bytes() == b"old"


def test_unreadable_inputs_are_named(tmp_path):
    with pytest.raises(InputError, match=r"Net1\.inp does not exist"):
        inp.read(tmp_path / "Net1.inp")
    with pytest.raises(InputError, match="is a folder"):
        inp.read(tmp_path)
