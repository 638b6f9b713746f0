"""The dashboard's routes."""

from collections.abc import Awaitable, Callable
from importlib.resources import files
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import urlencode

import msgspec
from aiohttp import web
from prometheus_client import CONTENT_TYPE_LATEST

from korsketch import KorsketchError

from ..config.model import Config
from ..records.estimates import Figure
from ..windows.times import now, rfc3339
from . import exports
from .cards import page_data
from .history import History

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]
_STATIC = Path(__file__).parent / "static"
_MAX_CUTS = 20  # names in a header, which proxies limit
_HEADERS = {
    # Plotly writes its own style sheet into the page.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data:",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _is_loopback(host: str | None) -> bool:
    try:
        return host == "localhost" or ip_address(host or "").is_loopback
    except ValueError:
        return False


def _file(path: Path) -> Handler:
    async def handler(_: web.Request) -> web.StreamResponse:
        return web.FileResponse(path)

    return handler


def dashboard_app(config: Config, history: History, host: str) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Else a page on another site could point its own name at loopback, and read the figures.
        if _is_loopback(host) and not _is_loopback(request.url.host):
            return web.Response(status=403, text="Open it as localhost, or serve other names with --host.\n")
        response = await handler(request)
        response.headers.update(_HEADERS)
        return response

    def export(encode: Callable[[list[Figure]], bytes], content_type: str) -> Handler:
        async def handler(request: web.Request) -> web.Response:
            try:
                filters = exports.read_filters(request.query.items())
            except KorsketchError as error:
                return web.Response(status=400, text=f"{error}\n")
            body, headers = encode(exports.select(history, filters)), {"Content-Type": content_type}
            if cuts := {n: rfc3339(at) for n, at in history.cuts().items() if n in filters.get("name", [n])}:
                headers["Korsketch-History-Cut"] = urlencode(list(cuts.items())[:_MAX_CUTS], safe=":")
                headers["Content-Disposition"] = f'inline; filename="cut-{request.path[1:]}"'
            return web.Response(body=body, headers=headers)

        return handler

    async def as_page_data(request: web.Request) -> web.Response:
        try:
            chosen = msgspec.json.decode(request.query.get("chosen", "{}"), type=dict[str, list[str]])
        except (msgspec.MsgspecError, ValueError):
            return web.Response(status=400, text="chosen must map names to lists of groups\n")
        return web.json_response(body=msgspec.json.encode(page_data(config, history, chosen, now())))

    async def as_metrics(_: web.Request) -> web.Response:
        return web.Response(body=exports.to_metrics(history), headers={"Content-Type": CONTENT_TYPE_LATEST})

    routes: dict[str, Handler] = {
        "/": _file(_STATIC / "index.html"),
        "/estimates.json": export(msgspec.json.encode, "application/json"),
        "/estimates.csv": export(lambda figures: exports.to_csv(figures).encode(), "text/csv; charset=utf-8"),
        "/metrics": as_metrics,
        # The page's own. They are not a public interface.
        "/page/data": as_page_data,
        "/page/plotly.js": _file(Path(str(files("plotly")), "package_data", "plotly.min.js")),
        **{f"/page/{path.name}": _file(path) for path in _STATIC.iterdir()},
    }
    app = web.Application(middlewares=[guard])
    app.add_routes(web.get(route, handler) for route, handler in routes.items())
    return app
