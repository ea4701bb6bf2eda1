from functools import partial

import pytest

from tests.commands import call, write_tree


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A working folder with an awkward name, holding net.inp and prices.csv."""
    folder = tmp_path / "my réseau 水"
    folder.mkdir()
    write_tree(folder)
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture
def epaopt(folder, capfd):
    return partial(call, capfd)
