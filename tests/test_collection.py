import os
import subprocess
import sys
import time

import pytest


@pytest.mark.slow
def test_the_names_of_tests_follow_neither_the_clock_nor_the_process(request):
    """Parallel runners each collect the tests, and run none if they disagree on a name."""
    time.sleep(2)  # the tick of a zip file's clock
    result = subprocess.run(
        [sys.executable, "-m", "pytest", "--collect-only", "--quiet", "-p", "no:cacheprovider"],
        cwd=request.config.rootpath,
        env=os.environ | {"PYTHONHASHSEED": "random", "PYTEST_ADDOPTS": ""},
        capture_output=True,
        text=True,
        check=True,
    )
    names = [item.nodeid for item in request.session.items]
    assert not set(names) - set(result.stdout.splitlines())
