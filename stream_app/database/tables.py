"""The tables, as docs/files.md defines them."""

from datetime import UTC, datetime, timedelta
from typing import Any

import sqlalchemy as sql

from ..windows.times import rfc3339

VERSION = 1
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Time(sql.TypeDecorator[str]):
    """RFC 3339 here, and a real time there. A database that keeps no zone holds UTC."""

    impl, cache_ok = sql.DateTime(timezone=True), True

    def process_bind_param(self, value: str | None, dialect: sql.Dialect) -> datetime | None:
        return datetime.fromisoformat(value).astimezone(UTC) if value else None

    def process_result_value(self, value: Any, dialect: sql.Dialect) -> str | None:
        return value and rfc3339((value.replace(tzinfo=value.tzinfo or UTC) - _EPOCH) // timedelta(milliseconds=1))


def _exact_text(length: int) -> sql.String:
    """Compared as bytes, so that groups that differ only in case stay apart."""
    binary = sql.String(length, collation="utf8mb4_bin")
    return (
        sql.String(length).with_variant(sql.Text(collation="C"), "postgresql").with_variant(binary, "mysql", "mariadb")
    )


metadata = sql.MetaData()
lock = sql.Table(
    "korsketch",
    metadata,
    sql.Column("id", sql.Integer, primary_key=True, autoincrement=False),
    sql.Column("version", sql.Integer, nullable=False),
    sql.Column("owner", sql.String(16), nullable=False),
    sql.Column("writes", sql.BigInteger, nullable=False),
)
estimates = sql.Table(
    "estimates",
    metadata,
    sql.Column("key", _exact_text(640), primary_key=True),
    sql.Column("version", sql.Integer, nullable=False),
    sql.Column("name", _exact_text(200), nullable=False),
    sql.Column("quantity", _exact_text(50), nullable=False),
    *(sql.Column(name, Time, nullable=False) for name in ("window_start", "window_end", "as_of")),
    *(sql.Column(name, sql.Double, nullable=False) for name in ("value", "low", "high", "confidence", "epsilon")),
    sql.Column("saturated", sql.Boolean, nullable=False),
    sql.Column("group_name", _exact_text(200)),
    sql.Column("warning", sql.Text),
    sql.Column("cohort", Time),
    sql.Column("delta", sql.Double),
    sql.Column("unclamped", sql.Double),
    sql.Column("times", sql.BigInteger),
    sql.Column("groups_per_id", sql.BigInteger),
    sql.Index("estimates_by_name", "name", "as_of"),
)
journal = sql.Table(
    "korsketch_journal",
    metadata,
    sql.Column("number", sql.BigInteger, primary_key=True, autoincrement=False),
    sql.Column("written", Time, nullable=False),
    sql.Column("record", sql.LargeBinary(2**24), nullable=False),
)
releases = sql.Table(
    "korsketch_releases",
    metadata,
    sql.Column("stream", _exact_text(200), primary_key=True),
    sql.Column("as_of", Time, primary_key=True),
    sql.Column("record", sql.LargeBinary(2**30), nullable=False),
)
