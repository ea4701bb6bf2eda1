import shutil
from functools import partial

import pytest

from tests.builders import NETWORKS
from tests.commands import call, write_tree


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder with two_loop.inp, net.inp and prices.csv."""
    write_tree(tmp_path)
    shutil.copy(NETWORKS / "two_loop.inp", tmp_path)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(capfd):
    return partial(call, capfd)
