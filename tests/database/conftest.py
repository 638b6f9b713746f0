import pytest

from tests.postgres import PASSWORD, postgres_server


@pytest.fixture(scope="session")
def postgres():
    with postgres_server() as server:
        yield server


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.slow)])
def db(request, tmp_path, monkeypatch):
    monkeypatch.setenv("KORSKETCH_DB_PASSWORD", PASSWORD)
    return str(tmp_path / "a?b.db") if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()
