import os
import subprocess
import sys

import pytest

from tests.manual import ROOT
from tests.promises.releases import FIRST, PLAIN, SECOND, THIRD, unpacked


def run(program, release, folder, *arguments):
    packages = unpacked(release, folder) if release else ROOT
    result = subprocess.run(
        [sys.executable, ROOT / "tests" / "promises" / program, *arguments],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(packages)} | (PLAIN if release else {}),
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize(
    ("program", "release"),
    [
        ("client.py", FIRST),
        ("client_2.py", SECOND),
        ("client_3.py", THIRD),
        ("client_3.py", None),
        ("client.py", None),
        ("client_2.py", None),
    ],
)
@pytest.mark.slow
def test_a_program_written_against_a_release_works_there_and_today(program, release, tmp_path):
    run(program, release, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize(("writer", "reader"), [(SECOND, None), (None, SECOND)])
def test_the_files_of_the_second_release_and_todays_serve_each_other(writer, reader, tmp_path):
    run("client_2.py", writer, tmp_path, "write_files")
    run("client_2.py", reader, tmp_path, "read_files")
