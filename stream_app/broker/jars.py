"""Java, and jars that Maven brings into the user's cache once."""

import hashlib
import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from korsketch import KorsketchError

KAFKA_VERSION = "4.1.1"
LOGGING_JAR = "org.slf4j:slf4j-simple:1.7.36"
_COPY_GOAL = "org.apache.maven.plugins:maven-dependency-plugin:3.6.1:copy-dependencies"
_INSTALL = "install a JDK 17 or newer and Maven (apt install default-jdk-headless maven, or brew install maven)"


def find_java() -> str:
    home = os.environ.get("JAVA_HOME")
    for java in filter(None, (home and shutil.which("java", path=Path(home, "bin")), shutil.which("java"))):
        banner = subprocess.run([java, "-version"], capture_output=True, text=True, check=False).stderr
        if (version := re.search(r'version "([0-9]+)', banner)) and int(version[1]) >= 17:
            return java
    raise KorsketchError(f"a local Kafka needs Java 17, which was not found; {_INSTALL}")


def class_path(artifacts: Sequence[str] = ()) -> str:
    """The artifacts, each group:name:version, and all that they depend on. By default, the broker's."""
    artifacts = artifacts or (f"org.apache.kafka:kafka_2.13:{KAFKA_VERSION}", LOGGING_JAR)
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "korsketch")
    folder = cache / f"jars-{hashlib.sha256(' '.join(artifacts).encode()).hexdigest()[:12]}"
    if not folder.is_dir():
        maven = shutil.which("mvn")
        if maven is None:
            raise KorsketchError(f"a local Kafka needs Maven to bring its jars, and it was not found; {_INSTALL}")
        cache.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cache) as work:
            _download(maven, artifacts, Path(work))
            try:
                Path(work, "jars").rename(folder)  # so that the cache never holds half a download
            except OSError:
                if not folder.is_dir():  # else another process was first
                    raise
    return str(folder / "*")


def _download(maven: str, artifacts: Sequence[str], work: Path) -> None:
    named = "<groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version>"
    dependencies = "".join(f"<dependency>{named.format(*each.split(':'))}</dependency>" for each in artifacts)
    (work / "pom.xml").write_text(
        f"<project><modelVersion>4.0.0</modelVersion>{named.format('korsketch', 'jars', 1)}"
        f"<dependencies>{dependencies}</dependencies></project>"
    )
    print(f"Fetching {artifacts[0]} with Maven. This happens once.", file=sys.stderr)
    command = [maven, "--batch-mode", _COPY_GOAL, "-DincludeScope=runtime", "-DoutputDirectory=jars"]
    errors = []
    with subprocess.Popen(command, cwd=work, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as run:
        try:
            for line in tqdm(run.stdout, "Maven", unit=" steps", mininterval=0.2 if sys.stderr.isatty() else 5):
                if "[ERROR]" in line:
                    errors.append(line.strip()[:400])
        except BaseException:
            run.terminate()
            raise
    if run.returncode:
        raise KorsketchError(f"Maven could not fetch the jars; check the network. {''.join(errors[:1])}")
