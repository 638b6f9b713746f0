"""Each extra for inputs alone: whatever its requirements do not bring cannot be imported."""

import io
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions, requires

import pyarrow as pa
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from pyarrow import parquet

from tests.helpers import T0, config_text
from tests.inputs.files.helpers import as_workbook
from tests.manual import ROOT

BATCH = "import sys; from stream_app.cli.main import main; sys.argv[1:] = ['batch', 'c.toml', 'rows', '--json']; main()"
PROTO = 'syntax = "proto3"; import "google/type/date.proto"; message M { string user = 1; google.type.Date day = 2; }'


def brought_by(lines, extras=()):
    for each in map(Requirement, lines):
        if not each.marker or any(each.marker.evaluate({"extra": extra}) for extra in ("", *extras)):
            yield canonicalize_name(each.name)
            yield from brought_by(requires(each.name) or [], each.extras)


def alone(extra, program, folder):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    there = {"korsketch", *brought_by(project["dependencies"] + project["optional-dependencies"][extra])}
    owners = packages_distributions().items()
    absent = [module for module, names in owners if there.isdisjoint(map(canonicalize_name, names))]
    assert "pandas" in absent
    for module in set(filter(str.isidentifier, absent)) - sys.stdlib_module_names:
        (folder / f"{module}.py").write_text(f"raise ModuleNotFoundError(name={module!r})")
    done = subprocess.run([sys.executable, "-c", program], cwd=folder, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done.stdout


@pytest.mark.slow
@pytest.mark.parametrize("extra", ["parquet", "xlsx"])
def test_batch_reads_a_format_with_its_extra_alone(tmp_path, extra):
    times = pa.array([T0 * 10**6 + 1] * 2, pa.timestamp("ns", "UTC"))
    parquet.write_table(pa.table({"user": ["a", "b"], "t": times}), data := io.BytesIO())
    sheet = as_workbook(rows=[["user", "t"], ["a", T0], ["b", T0]])
    (tmp_path / "rows").write_bytes(data.getvalue() if extra == "parquet" else sheet)
    keys = {"publish": "count", "kind": "exact", "time": "t", "window": "1d"}
    (tmp_path / "c.toml").write_text(config_text(**keys, start="2026-01-01", end="2026-01-02"))
    assert '"value":2.0' in alone(extra, BATCH, tmp_path)


@pytest.mark.slow
def test_a_proto_file_is_compiled_with_its_extra_alone(tmp_path):
    (tmp_path / "m.proto").write_text(PROTO)
    (tmp_path / "c.toml").write_text(config_text(format="protobuf", schema="m.proto"))
    program = "from stream_app.config.load import load_config; print(*load_config('c.toml').streams)"
    assert alone("protobuf", program, tmp_path) == "web\n"
