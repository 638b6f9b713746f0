"""Looks up schemas in a Confluent-style registry."""

import asyncio
import base64
import re
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple
from urllib.parse import quote
from uuid import UUID

from korsketch import KorsketchError

from .encryption import Encryption
from .formats.proto_files import is_serialized
from .schemas import GUID, Found, Schema, SchemaName

_MAX_REFERENCES = 100
_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA = 40401, 40402, 40403
# Registries number their schemas in order. A higher id is more likely the first bytes of an event with no frame.
_USUAL_IDS = 2**20
_PAGE, _MAX_PAGES = 1000, 1000


class RegistryAway(Exception):
    """No answer that can be trusted. Events wait, and none is rejected."""


class _Missing(Exception):
    """The registry has answered, and cannot give the schema."""


class _Entry(NamedTuple):
    name: str  # by which another refers to it
    route: str
    query: dict[str, str]  # that found it
    body: Any


@dataclass(frozen=True)
class Registry:
    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    bearer: Callable[[], dict[str, str]] | None = None  # gives the headers of an OAuth login, and may block

    async def look_up(self, names: set[SchemaName]) -> Found:
        import aiohttp

        try:
            headers = await asyncio.to_thread(self.bearer) if self.bearer else {}
        except KorsketchError as error:
            raise RegistryAway(str(error).partition(";")[0]) from None
        if self.username:
            headers["Authorization"] = "Basic " + base64.b64encode(f"{self.username}:{self.password}".encode()).decode()
        try:
            async with aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(10)) as session:
                doubtful = {name.id for name in names if _USUAL_IDS <= name.id < GUID}
                unlisted = doubtful - await self._listed(session) if doubtful else set()
                return {name: None if name.id in unlisted else await self._schema(session, name) for name in names}
        except (aiohttp.ClientError, TimeoutError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise RegistryAway(type(error).__name__) from None

    async def _get(self, session: Any, route: str, **query: object) -> tuple[int, Any]:
        """The body of a success, or the registry's own code for a refusal."""
        url, tls = f"{self.url}/{route}", self.tls or True
        async with session.get(url, params=query, ssl=tls, allow_redirects=False) as response:
            try:
                body = await response.json(content_type=None)
            except ValueError:
                body = None
        return response.status, body if response.status == 200 else isinstance(body, dict) and body.get("error_code")

    async def _require_route_missing(self, session: Any, status: int) -> None:
        """A registry may lack a route, or keep it from us. That must not be taken for one that is away."""
        if status in (400, 403, 404, 405, 422, 501):
            status, body = await self._get(session, "schemas/ids/1")
            if status == 200 or body == _NO_SCHEMA:
                return
        raise RegistryAway(f"HTTP {status}")

    async def _listed(self, session: Any) -> set[int]:
        """Asking for all ids tells the registry nothing."""
        ids, offset, last = set[int](), 0, None
        for _ in range(_MAX_PAGES):
            status, page = await self._get(session, "schemas", deleted="true", offset=offset, limit=_PAGE)
            if status != 200:
                await self._require_route_missing(session, status)
            if status != 200 or not isinstance(page, list) or not page or page == last:
                break
            ids |= {entry["id"] for entry in page if "id" in entry}  # Apicurio lists none
            offset, last = offset + len(page), page
        return ids

    async def _schema(self, session: Any, name: SchemaName) -> Schema | None:
        route = f"schemas/ids/{name.id}" if name.id < GUID else f"schemas/guids/{UUID(int=name.id - GUID)}"
        # A producer may name its subjects in another way, and not every registry then falls back by itself.
        queries = [{"subject": name.subject}, {}] if name.id < GUID else [{}]
        entries, kind = [], ""
        try:
            entries = [root := await self._entry(session, "", route, queries)]
            kind = str(root.body.get("schemaType") or "AVRO").lower()
            entries = await self._with_references(session, root, {route})
        except _Missing:
            if kind != "json":  # whose own rules still hold
                return None
        texts = await self._serialized(session, entries) if kind == "protobuf" else None
        texts = texts or tuple(str(entry.body["schema"]) for entry in entries)
        return Schema(kind, texts, tuple(entry.name for entry in entries), Encryption.of(root.body))

    async def _with_references(self, session: Any, entry: _Entry, seen: set[str]) -> list[_Entry]:
        """It comes after those that it refers to, which are in its own context unless they name another."""
        found, context = [], re.match(r"(:\.[^:]*:)?", str(entry.body.get("subject")))
        for reference in entry.body.get("references") or ():
            name, subject = str(reference.get("name")), reference["subject"]
            subject = context[0] + subject if context and not subject.startswith(":.") else subject
            route = f"subjects/{quote(subject, safe='')}/versions/{int(reference['version'])}"
            if route not in seen and not name.startswith("google/protobuf/"):  # protoc has its own
                seen.add(route)
                if len(seen) > _MAX_REFERENCES:
                    raise _Missing
                # A version that was soft-deleted is still in use.
                inner = await self._entry(session, name, route, [{}, {"deleted": "true"}])
                found += await self._with_references(session, inner, seen)
        return [*found, entry]

    async def _entry(self, session: Any, name: str, route: str, queries: list[dict[str, str]]) -> _Entry:
        """By the first query that is not refused."""
        for query in queries:
            status, body = await self._get(session, route, **query)
            if status == 200:
                return _Entry(name, route, query, body)
            if status not in (400, 403, 404, 422):
                break
        if status == 404 and body in (_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA):  # any other 404 is a wrong address
            raise _Missing
        if route.startswith("schemas/guids/") and status != 403:
            await self._require_route_missing(session, status)
            raise _Missing
        raise RegistryAway(f"HTTP {status}")

    async def _serialized(self, session: Any, entries: list[_Entry]) -> tuple[str, ...] | None:
        """Protobuf's descriptors, if the registry gives them all. They spare us a text that only it can compile.

        Redpanda gives text, and Karapace gives text for imports. Apicurio gives raw bytes as if they were text, or 500.
        """
        texts = []
        for entry in entries:
            status, body = 200, entry.body
            if not is_serialized(body["schema"]):
                status, body = await self._get(session, entry.route, **entry.query, format="serialized")
            if status in (429, 502, 503, 504):
                raise RegistryAway(f"HTTP {status}")
            if status != 200 or not isinstance(body, dict) or not is_serialized(body.get("schema") or "?"):
                return None
            texts.append(body["schema"])
        return tuple(texts)
