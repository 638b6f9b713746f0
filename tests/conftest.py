import os
import random
import secrets

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def seeded(monkeypatch):
    """Replaces the system's randomness, which the product offers no way to seed."""
    source = random.Random(1)
    monkeypatch.setattr(os, "urandom", source.randbytes)
    monkeypatch.setattr(secrets, "randbelow", source.randrange)
