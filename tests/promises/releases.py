"""Each release's own code: `git archive --format=tar.gz COMMIT korsketch stream_app`."""

import compileall
import os
import sys
import tarfile
from pathlib import Path

GOLDEN = Path(__file__).parents[1] / "golden"
FIRST, SECOND, THIRD = "c545e7b", "f6f186d", "d64f6cd"
PLAIN = {"KORSKETCH_READER": "python"}  # an editable install would give a release today's kernel


def unpacked(release, folder):
    """Python finds the packages of its working folder before the installed ones."""
    target = folder / release
    if not target.exists():
        with tarfile.open(GOLDEN / f"source-{release}.tar.gz") as archive:
            archive.extractall(target, filter="data")
        compileall.compile_dir(target, quiet=1)  # it is started many times
    return target


def released_worker(release, site, *roles):
    flags = ["--metrics-port=0", *(f"--role={role}" for role in roles)]
    folder = unpacked(release, site.folder)
    return site.run(
        sys.executable, "-m", "stream_app", "worker", site.config, *flags, cwd=folder, env=os.environ | PLAIN
    )
