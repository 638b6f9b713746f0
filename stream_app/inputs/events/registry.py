"""Looks up schemas in a Confluent-style registry."""

import asyncio
import base64
import ssl
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote
from uuid import UUID

from korsketch import KorsketchError

from .formats.proto_files import is_serialized
from .schemas import GUID, Found

_MAX_REFERENCES = 100
_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA = 40401, 40402, 40403
# Registries number their schemas in order. A higher id is more likely the first bytes of an event with no frame.
_USUAL_IDS = 2**20
_PAGE, _MAX_PAGES = 1000, 1000


class RegistryAway(Exception):
    """No answer that can be trusted. Events wait, and none is rejected."""


class _Missing(Exception):
    """The registry has answered, and cannot give the schema."""


@dataclass(frozen=True)
class Registry:
    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    bearer: Callable[[], dict[str, str]] | None = None  # gives the headers of an OAuth login, and may block

    async def look_up(self, schema_ids: set[int]) -> dict[int, Found]:
        import aiohttp

        try:
            headers = await asyncio.to_thread(self.bearer) if self.bearer else {}
        except KorsketchError as error:
            raise RegistryAway(str(error).partition(";")[0]) from None
        if self.username:
            headers["Authorization"] = "Basic " + base64.b64encode(f"{self.username}:{self.password}".encode()).decode()
        try:
            async with aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(10)) as session:
                doubtful = {n for n in schema_ids if _USUAL_IDS <= n < GUID}
                unlisted = doubtful - await self._listed(session) if doubtful else set()
                return {n: None if n in unlisted else await self._schema(session, n) for n in schema_ids}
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
            ids |= {entry["id"] for entry in page}
            offset, last = offset + len(page), page
        return ids

    async def _schema(self, session: Any, schema_id: int) -> Found:
        route = f"schemas/ids/{schema_id}" if schema_id < GUID else f"schemas/guids/{UUID(int=schema_id - GUID)}"
        files: dict[str, str] = {}
        try:
            kind = await self._collect(session, route, "", files, set())
        except _Missing:
            return None
        return list(files.values()) if kind == "AVRO" else files if kind == "PROTOBUF" else None

    async def _collect(self, session: Any, route: str, name: str, files: dict[str, str], seen: set[str]) -> str:
        """Adds the schemas that one refers to, and then its own. Gives its type."""
        seen.add(route)
        if len(seen) > _MAX_REFERENCES:
            raise _Missing
        body = await self._entry(session, route)
        kind = str(body.get("schemaType", "AVRO"))
        for reference in (body.get("references") or ()) if kind in ("AVRO", "PROTOBUF") else ():
            inner = f"subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
            if inner not in seen:
                await self._collect(session, inner, str(reference.get("name")), files, seen)
        files[name if kind == "PROTOBUF" else route] = str(body["schema"])
        return kind

    async def _entry(self, session: Any, route: str) -> Any:
        query: dict[str, object] = {}
        status, body = await self._get(session, route)
        if status == 404 and route.startswith("subjects/"):  # a version that was soft-deleted is still in use
            query["deleted"] = "true"
            status, body = await self._get(session, route, **query)
        if status == 200:
            if body.get("schemaType") == "PROTOBUF" and not is_serialized(body["schema"]):
                status, compiled = await self._get(session, route, **query, format="serialized")
                if status == 429 or status >= 500:
                    raise RegistryAway(f"HTTP {status}")
                return compiled if status == 200 else body
            return body
        if status == 404 and body in (_NO_SUBJECT, _NO_VERSION, _NO_SCHEMA):  # any other 404 is a wrong address
            raise _Missing
        if route.startswith("schemas/guids/") and status != 403:
            await self._require_route_missing(session, status)
            raise _Missing
        raise RegistryAway(f"HTTP {status}")
