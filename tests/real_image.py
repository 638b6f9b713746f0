"""Builds the image with buildah, on stand-ins for its bases, and runs a worker from it: `make test-image`."""

import re
import subprocess

from stream_app.broker.local import LocalBroker
from tests.cluster.harness import NOISELESS, ROOT, Deployment, get, wait_for


def test_a_worker_from_the_image_counts_with_the_kernel(tmp_path):
    subprocess.run([ROOT / "docker" / "stand-ins", tmp_path], check=True)
    buildah = ["buildah", "--storage-driver=vfs", f"--root={tmp_path}/store", f"--runroot={tmp_path}/run"]
    bases = [f"--build-arg={name.upper()}_IMAGE=localhost/{name}" for name in ("rust", "build", "run")]
    files = ["--file=docker/Dockerfile", "--ignorefile=docker/Dockerfile.dockerignore"]
    build = ["build", "--isolation=chroot", "--pull-never", "--tag=korsketch", *bases, *files, "."]
    subprocess.run([*buildah, *build], cwd=ROOT, check=True)
    subprocess.run([*buildah, "from", "--pull-never", "--name=worker", "localhost/korsketch"], check=True)
    with LocalBroker() as broker, Deployment(broker.bootstrap, tmp_path) as site:
        site.create_topic()
        site.send({"user": n} for n in range(100))
        site.configure_past({"web": NOISELESS})
        run = ["run", "--isolation=chroot", f"--volume={site.config}:/etc/korsketch.toml:ro", "worker"]
        worker = site.run(*buildah, *run, "korsketch", "worker", "/etc/korsketch.toml", "--health-port=0")
        assert 95 < site.estimate("web")["value"] < 105 and "The reader is the Rust kernel" in worker.log
        wait_for(lambda: get(re.search(r"Probes are at (\S+)", worker.log)[1])[0] == 200)
        worker.stop()
