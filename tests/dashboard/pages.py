import msgspec
from playwright.sync_api import expect

from stream_app.records.estimates import Figure
from stream_app.records.sketches import Span
from stream_app.windows.times import HOUR, now
from tests.helpers import make_config

DAILY = {"publish": "count", "window": "1d", "calendar": "Europe/Berlin", "title": "<Shoppers>"}
CONFIG = make_config({"web": {}, "app": {}, "day": DAILY}, {"reach": ["web", "app"]}, snapshot_every="30m", epsilon=1)
HOSTILE = '=1+1,"<img src=x onerror=alert(1)>\n'
expect.set_options(timeout=20_000)


def record(name="web", quantity="distinct", value=12_345.6, reach=400, hours_ago=1, is_final=True, **fields):
    start = now() // HOUR * HOUR - hours_ago * HOUR
    span = Span(start, start + HOUR, start + (HOUR if is_final else HOUR // 2))
    interval = {"value": value, "low": max(value - reach, 0), "high": value + reach, "confidence": 0.95}
    return msgspec.json.encode(Figure(name=name, quantity=quantity, epsilon=1.5, **span.fields(), **interval, **fields))


def card(page, name):
    return page.locator(".card", has=page.get_by_role("heading", name=name, exact=True))
