"""A real PostgreSQL on loopback."""

import getpass
import glob
import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg

PASSWORD = "p@ss/w%rd"


class Postgres:
    def __init__(self, folder):
        initdb = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
        assert initdb, "PostgreSQL is not installed; run tests/prerequisites.sh"
        self._bin, self._folder = Path(initdb).parent, folder
        self._user = "postgres" if os.geteuid() == 0 else None  # it refuses to run as root
        shutil.chown(folder, self._user or getpass.getuser())
        (folder / "password").write_text(PASSWORD)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self._run("initdb", "-U", "ann", "--pwfile", "password", "-A", "scram-sha-256", "-E", "UTF8", "--no-sync")

    def _run(self, program, *arguments):
        words = [self._bin / program, "-D", "data", *arguments]
        subprocess.run(words, cwd=self._folder, user=self._user, check=True, stdout=subprocess.DEVNULL)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -k '' -c timezone=Asia/Tokyo"
        self._run("pg_ctl", "-w", "-l", "log", "-o", options, "start")

    def stop(self):
        self._run("pg_ctl", "-w", "-m", "immediate", "stop")

    def new_database(self):
        name, address = f"d{uuid.uuid4().hex}", f"postgresql://ann@127.0.0.1:{self.port}"
        with psycopg.connect(f"{address}/postgres", password=PASSWORD, autocommit=True) as connection:
            connection.execute(f"create database {name}")
        return f"{address}/{name}"


@contextmanager
def postgres_server():
    with tempfile.TemporaryDirectory() as folder:
        (server := Postgres(Path(folder))).start()
        try:
            yield server
        finally:
            server.stop()
