"""A real Apache Kafka on loopback: one KRaft node, for trials and tests."""

import base64
import os
import socket
import subprocess
import tempfile
import time
import uuid
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

from korsketch import KorsketchError

from .jars import class_path, find_java

HOST = "127.0.0.1"
_START_SECONDS, _STOP_SECONDS = 120, 15
_JAVA_OPTIONS = ("-Xmx1g", "-Dorg.slf4j.simpleLogger.showDateTime=true", "-Djava.net.preferIPv4Stack=true")


def free_port(wanted: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, wanted))
            probe.listen()
        except OSError as error:
            raise KorsketchError(
                f"cannot listen on port {wanted}: {error.strerror}; choose another with --port"
            ) from None
        # Kafka takes seconds to bind it. Closing first leaves it in TIME_WAIT, so it goes to nobody else for a minute.
        with socket.create_connection(probe.getsockname()):
            probe.accept()[0].close()
        return int(probe.getsockname()[1])


class LocalBroker:
    """A context manager. Its data goes with it, unless `folder` is given."""

    def __init__(
        self,
        port: int = 0,
        folder: Path | None = None,
        settings: Mapping[str, object] | None = None,
        format_arguments: Sequence[str] = (),
        java_options: Sequence[str] = (),
        plugins: Sequence[Path] = (),
    ) -> None:
        java = find_java()  # first, as Maven needs it too
        classes = os.pathsep.join([class_path(), *map(str, plugins)])
        self._java = [java, *_JAVA_OPTIONS, *java_options, "-cp", classes]
        self.cluster_id = base64.urlsafe_b64encode(b"k" + uuid.uuid4().bytes[1:]).decode().rstrip("=")
        self.port = free_port(port)
        self.bootstrap, self.controller_port = f"{HOST}:{self.port}", free_port()
        if folder and folder.exists() and any(folder.iterdir()) and not (folder / "server.properties").exists():
            raise KorsketchError(f"{folder} holds other files; name a new or empty folder")
        self._temporary = None if folder else tempfile.TemporaryDirectory(prefix="korsketch-kafka-")
        self.folder = Path(self._temporary.name if self._temporary else str(folder)).resolve()
        self.settings, self._format_arguments = dict(settings or {}), format_arguments
        self.process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()
        if self._temporary:
            self._temporary.cleanup()

    def start(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        properties = self.folder / "server.properties"
        properties.write_text("".join(f"{key}={value}\n" for key, value in self._properties().items()))
        if not (self.folder / "data" / "meta.properties").exists():
            arguments = ("format", "-t", self.cluster_id, "-c", str(properties), *self._format_arguments)
            if self._run("kafka.tools.StorageTool", *arguments).wait():
                raise self._failure()
        process, deadline = self._run("kafka.Kafka", str(properties)), time.monotonic() + _START_SECONDS
        while "Kafka Server started" not in self._log():
            if process.poll() is not None or time.monotonic() > deadline:
                raise self._failure()
            time.sleep(0.1)

    def stop(self) -> None:
        if self.process:
            try:
                self.process.terminate()
                self.process.wait(_STOP_SECONDS)
            except subprocess.TimeoutExpired:
                pass
            finally:
                self.kill()

    def kill(self) -> None:
        if self.process:
            self.process.kill()
            self.process.wait()

    def _properties(self) -> dict[str, object]:
        controller = f"{HOST}:{self.controller_port}"
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.bootstrap}",
            "log.dirs": "data",
            "offsets.topic.num.partitions": 1,
            "offsets.topic.replication.factor": 1,
            "transaction.state.log.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "log.cleaner.dedupe.buffer.size": 2**25,
            **self.settings,
        }
        return settings | {"listeners": f"{settings['listeners']},CONTROLLER://{controller}"}

    def _run(self, *arguments: str) -> subprocess.Popen[bytes]:
        with open(self.folder / "kafka.log", "wb") as log:
            # In its own session, Ctrl-C does not reach it before its clients have stopped.
            self.process = subprocess.Popen(
                [*self._java, *arguments],
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return self.process

    def _log(self) -> str:
        return (self.folder / "kafka.log").read_text(errors="replace")

    def _failure(self) -> KorsketchError:
        causes = [line.strip() for line in self._log().splitlines() if "Exception" in line] or ["no reason given"]
        return KorsketchError(f"Kafka did not start: {causes[-1][:300]}; with --dir, its log is kept there")
