import pytest

from gateway.base import supervisor
from testkit.own_kinds import own_kinds


@pytest.fixture
def toys(monkeypatch):
    monkeypatch.setattr(supervisor, "_FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(supervisor, "_LONGEST_RETRY_S", 0.2)
    monkeypatch.setattr(supervisor, "_MENDED_AFTER_S", 0.3)
    with own_kinds():
        yield
