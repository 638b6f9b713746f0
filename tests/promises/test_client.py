import os
import subprocess
import sys

import pytest

from tests.manual import ROOT
from tests.promises.first_release import unpacked


@pytest.mark.parametrize("code", ["first release", "today"])
def test_a_program_written_against_the_first_release_works(code, tmp_path):
    packages = ROOT if code == "today" else unpacked(tmp_path)
    result = subprocess.run(
        [sys.executable, ROOT / "tests" / "promises" / "client.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(packages)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 0, result.stderr
