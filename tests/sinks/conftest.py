from pathlib import Path

import pytest


@pytest.fixture
def plug_in(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent / "plugin")
