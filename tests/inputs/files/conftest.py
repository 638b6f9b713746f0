import pytest

from stream_app.inputs.files.model import File


@pytest.fixture
def save(tmp_path, either_reader):
    def saved(data, name="data", **options):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return File(str(tmp_path / name), **options)

    return saved
