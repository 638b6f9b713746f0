"""Opens what `--db` names, and runs transactions on it. No message holds a password."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sql
from sqlalchemy import exc

from korsketch import KorsketchError

from ..stages.logs import Away
from . import tables

log = logging.getLogger(__name__)
PASSWORD = "KORSKETCH_DB_PASSWORD"
_PATIENCE = 10  # seconds, for a connection or for a file that another process writes
_EXAMPLE = "give a file such as figures.db, or a URL such as postgresql://user@host/database"


def _url_of(given: str) -> sql.URL:
    try:
        url = sql.make_url(given) if "://" in given else sql.URL.create("sqlite", database=given)
    except (exc.ArgumentError, ValueError):
        raise KorsketchError(f"--db: it is no valid URL; {_EXAMPLE}") from None
    if url.get_backend_name() == "sqlite":
        if not url.database or ":memory:" in url.database or "uri" in url.query:
            raise KorsketchError(f"--db: a database in memory would forget what was published; {_EXAMPLE}")
        return url.set(database=os.path.abspath(os.path.expanduser(url.database)))
    if url.password or "password" in url.query:
        log.warning("Other users of this machine can see a password in --db; set %s in its place", PASSWORD)
    url = url.set(drivername="postgresql+psycopg") if url.drivername in ("postgres", "postgresql") else url
    return url if url.password else url.set(password=os.environ.get(PASSWORD))


class Database:
    def __init__(self, given: str) -> None:
        self._url = url = _url_of(given)
        self._file = Path(url.database or "") if url.get_backend_name() == "sqlite" else None
        host = (url.host or "").rpartition("@")[2] + (f":{url.port}" if url.port else "")
        self.name = str(self._file or f"{url.get_backend_name()}://{host}/{url.database or ''}")
        waits = {"sqlite": {"timeout": _PATIENCE}, "postgresql": {"connect_timeout": _PATIENCE}}
        try:
            self._engine = sql.create_engine(
                url,
                poolclass=sql.NullPool,
                hide_parameters=True,
                connect_args=waits.get(url.get_backend_name(), {}),
                # A run that has waited for the lock must see what the one before it wrote.
                isolation_level="AUTOCOMMIT" if self._file else "READ COMMITTED",
            )
        except (ImportError, exc.ArgumentError) as error:
            is_ours = url.drivername == "postgresql+psycopg"
            cure = "pip install 'korsketch[postgres]'" if is_ours else "install its driver for SQLAlchemy"
            raise KorsketchError(f"--db: {url.drivername} cannot be opened ({self._words(error)}); {cure}") from None

    def _words(self, error: BaseException) -> str:
        text = (str(error).strip() or type(error).__name__).splitlines()[0]
        for secret in filter(None, (self._url.password, *self._url.normalized_query.get("password", ()))):
            text = text.replace(secret, "***")
        return text

    @contextmanager
    def _transaction(self, writes: bool) -> Iterator[sql.Connection]:
        try:
            with self._engine.begin() as connection:
                if self._file:  # its driver would begin only at the first insert
                    self._begin(connection, writes)
                yield connection
        except exc.DBAPIError as error:
            may_pass = isinstance(error, exc.OperationalError | exc.InterfaceError) or error.connection_invalidated
            cure = "check the path, its rights and the disk" if self._file else f"check the server, and {PASSWORD}"
            cure = cure if may_pass else "give --db a database of korsketch's own, in which it may create tables"
            words = self._words(error.orig or error)
            raise (Away if may_pass else KorsketchError)(f"{self.name}: {words}; {cure}") from None

    def _begin(self, connection: sql.Connection, writes: bool) -> None:
        while True:
            try:
                connection.exec_driver_sql("BEGIN IMMEDIATE" if writes else "BEGIN")
                return
            except exc.OperationalError as error:
                if getattr(error.orig, "sqlite_errorname", "") != "SQLITE_BUSY":
                    raise
                log.warning("waiting: another process is writing to %s", self.name)

    def _owner(self, connection: sql.Connection) -> str | None:
        names = set(sql.inspect(connection).get_table_names())
        if tables.lock.name not in names or not (row := connection.execute(tables.lock.select()).first()):
            return None
        if row.version > tables.VERSION:
            raise KorsketchError(f"{self.name}: its tables have a newer format version; upgrade korsketch")
        return str(row.owner)

    @contextmanager
    def reading(self) -> Iterator[tuple[sql.Connection, str]]:
        """And the command that owns it. It makes nothing."""
        absent = f"{self.name} holds no figures yet; check its name, or fill it with --db of `batch` or `tail`"
        if self._file and not self._file.exists():
            raise Away(absent)
        with self._transaction(writes=False) as connection:
            if not (owner := self._owner(connection)):
                raise Away(absent)
            yield connection, owner

    @contextmanager
    def writing(self, owner: str) -> Iterator[sql.Connection]:
        """One transaction, which begins once every other writer's has ended."""
        try:
            self._prepare(owner)
        except Away:
            raise
        except KorsketchError:  # another process may have made the tables meanwhile
            self._prepare(owner)
        with self._transaction(writes=True) as connection:
            connection.execute(tables.lock.update().values(writes=tables.lock.c.writes + 1))
            yield connection

    def _prepare(self, owner: str) -> None:
        wanted = [tables.lock, tables.estimates, *([tables.journal, tables.releases] if owner == "batch" else [])]
        with self._transaction(writes=True) as connection:
            found, names = self._owner(connection), set(sql.inspect(connection).get_table_names())
            if found not in (None, owner):
                raise KorsketchError(
                    f"{self.name} belongs to `korsketch {found}`, whose figures have other noise; give {owner} its own"
                )
            if found and (lost := [each.name for each in wanted[2:] if each.name not in names]):
                raise KorsketchError(
                    f"{self.name} has lost its table {lost[0]}, so a window could be noised twice; restore a backup"
                )
            if not found and (taken := [each.name for each in wanted[1:] if each.name in names]):
                raise KorsketchError(f"{self.name} has a table {taken[0]} of its own; give --db another database")
            tables.metadata.create_all(connection, wanted)
            if not found:
                connection.execute(tables.lock.insert().values(id=1, version=tables.VERSION, owner=owner, writes=0))
