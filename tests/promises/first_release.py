"""The first release's own code: `git archive --format=tar.gz c545e7b korsketch stream_app`."""

import sys
import tarfile
from pathlib import Path

ARCHIVE = Path(__file__).parents[1] / "golden" / "source-c545e7b.tar.gz"


def unpacked(folder):
    """Python finds the packages of its working folder before the installed ones."""
    target = folder / "c545e7b"
    if not target.exists():
        with tarfile.open(ARCHIVE) as archive:
            archive.extractall(target, filter="data")
    return target


def first_release_worker(site, *roles):
    flags = ["--metrics-port=0", *(f"--role={role}" for role in roles)]
    return site.run(sys.executable, "-m", "stream_app", "worker", site.config, *flags, cwd=unpacked(site.folder))
