"""Looks up schemas in a Confluent-style registry."""

import base64
import ssl
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

_MAX_REFERENCES = 100


class RegistryAway(Exception):
    """No answer that can be trusted. Events wait, and none is rejected."""


@dataclass(frozen=True)
class Registry:
    url: str
    username: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None

    async def look_up(self, schema_ids: set[int]) -> dict[int, list[str] | None]:
        """For each id, the schemas that it refers to and then its own. None if it has no Avro schema."""
        import aiohttp

        headers = {}
        if self.username:
            headers["Authorization"] = "Basic " + base64.b64encode(f"{self.username}:{self.password}".encode()).decode()
        try:
            async with aiohttp.ClientSession(headers=headers, timeout=aiohttp.ClientTimeout(10)) as session:
                return {n: await self._with_references(session, f"schemas/ids/{n}", set()) for n in schema_ids}
        except (aiohttp.ClientError, TimeoutError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise RegistryAway(type(error).__name__) from None

    async def _with_references(self, session: Any, route: str, seen: set[str]) -> list[str] | None:
        seen.add(route)
        async with session.get(f"{self.url}/{route}", ssl=self.tls or True, allow_redirects=False) as response:
            if response.status not in (200, 404):
                raise RegistryAway(f"HTTP {response.status}")
            body = await response.json(content_type=None)
        if response.status == 404:
            if body.get("error_code") == 40403:  # "schema not found"; any other 404 is a wrong address
                return None
            raise RegistryAway("HTTP 404")
        if body.get("schemaType", "AVRO") != "AVRO" or len(seen) > _MAX_REFERENCES:
            return None
        texts = []
        for reference in body.get("references") or ():
            inner = f"subjects/{quote(reference['subject'], safe='')}/versions/{int(reference['version'])}"
            if inner not in seen:
                texts += await self._with_references(session, inner, seen) or []
        return [*texts, body["schema"]]
