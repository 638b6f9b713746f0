import os
import random
import secrets

import pytest
from hypothesis import HealthCheck, settings

from korsketch import kernel

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture
def seeded(monkeypatch):
    """Replaces the system's randomness, which the product offers no way to seed."""
    source = random.Random(1)
    monkeypatch.setattr(os, "urandom", source.randbytes)
    monkeypatch.setattr(secrets, "randbelow", source.randrange)


@pytest.fixture(params=["kernel", "python"])
def either_reader(request, monkeypatch):
    monkeypatch.setenv("KORSKETCH_READER", request.param)
    assert bool(kernel.get()) == (request.param == "kernel"), "the kernel is not built; install cargo, and make install"
