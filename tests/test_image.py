"""What can be known of the image without building it. tests/real_image.py builds it."""

import re
import subprocess
from pathlib import PurePath

from tests.manual import ROOT


def is_sent(path, patterns):
    """As Docker decides: by the last pattern that matches the path, or a folder above it."""
    sent = True
    for pattern in patterns:
        words = re.escape(pattern.removeprefix("!")).replace(r"\*\*/", "(.*/)?").replace(r"\*", "[^/]*")
        if any(re.fullmatch(words, str(each)) for each in (path, *path.parents[:-1])):
            sent = pattern.startswith("!")
    return sent


def test_every_file_that_the_dockerfile_copies_survives_its_ignore_file():
    patterns = (ROOT / "docker" / "Dockerfile.dockerignore").read_text().split()
    copies = re.findall(r"^COPY (?!--from)(.*) \S+$", (ROOT / "docker" / "Dockerfile").read_text(), re.MULTILINE)
    listed = subprocess.check_output(["git", "ls-files", *" ".join(copies).split()], cwd=ROOT, text=True).split()
    assert {"MANIFEST.in", "native/src/lib.rs"} <= set(listed)
    assert [name for name in listed if not is_sent(PurePath(name), patterns)] == []
    assert not any(is_sent(PurePath(name), patterns) for name in ("ann.key", "native/target/a", "korsketch/_kernel.so"))
