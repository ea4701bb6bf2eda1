import shutil
from functools import partial
from pathlib import Path

import pytest

from tests.commands import call


@pytest.fixture
def epaopt(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return partial(call, capfd)


@pytest.fixture
def fault(tmp_path):
    """Copies the inputs of this name into the working folder."""
    return lambda name: shutil.copytree(Path(__file__).parent / "faults" / name, tmp_path, dirs_exist_ok=True)
