import os
from pathlib import Path

import pytest


def pretend(system, monkeypatch, folder):
    """Every Python that the test starts is on this system. The test's own stays on Linux."""
    monkeypatch.setenv("BYZOPT_TEST_SYSTEM", system)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("site")), prepend=os.pathsep)
    monkeypatch.chdir(folder)


@pytest.fixture
def windows(monkeypatch, tmp_path):
    pretend("windows", monkeypatch, tmp_path)


@pytest.fixture
def macos(monkeypatch, tmp_path):
    pretend("macos", monkeypatch, tmp_path)
