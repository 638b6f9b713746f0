"""The `[streams.NAME]` tables."""

import re

from korsketch import Layout
from korsketch.internal import Scheme, checks

from ..outputs.base import Given
from ..outputs.registry import OUTPUT_KEYS, read_output
from ..settings.sketches import SketchSettings
from ..settings.table import Table
from ..windows.times import DAY, SECOND
from .model import Input, Stream
from .sources import SOURCE_KEYS, read_source
from .windowing import WINDOW_KEYS, read_windows

_OWN_KEYS = ("grace", "budget", "end", "allow_gaps")
STREAM_KEYS = tuple(dict.fromkeys(("topic", "title", *SOURCE_KEYS, *WINDOW_KEYS, *_OWN_KEYS, *OUTPUT_KEYS)))
TOPIC = r"(?!\.\.?$)[A-Za-z0-9._-]{1,249}", "a topic's name: letters, digits, '.', '_' and '-'"
_MAX_TOPICS = 100
_MAX_SHARDS = 50_000  # groups × panes of a window: a snapshot worker holds the key of each
_MAX_OPEN_BYTES = 64 * 2**20  # groups × a sketch
_MAX_ROLLING_BYTES = 1536 * 2**20  # groups × panes × a sketch; compressed, a full one takes about a fifth


def read_stream(name: str, table: Table, defaults: SketchSettings, has_registry: bool) -> Stream:
    topics, windows = _topics(table), read_windows(table)
    source = read_source(table, has_registry, windows.calendar)
    output = read_output(Given(table, defaults, source, windows))
    if windows.slides and isinstance(output.scheme, Scheme) and output.scheme.kind.has_coins:
        raise table.error(
            "slide",
            'rolling windows of a pre-sampled sketch would share coins; set publish = "count", or kind = "occupancy"',
        )
    with table.about("budget"):
        budget = (
            checks.number("the budget", table.values["budget"], output.epsilon, 1e12) if "budget" in table else None
        )
    end = table.moment("end", windows.calendar)
    if windows.start is not None and end is not None and end <= windows.start:
        raise table.error("end", "must be later than start")
    settings = {key: value for key, value in table.values.items() if key in SOURCE_KEYS}
    if not source.computed:  # released workers would refuse the key
        settings.pop("computed", None)
    inputs = tuple(Input(topic, source, settings) for topic in topics)
    grace = table.duration("grace", 30 * SECOND, 0, 366 * DAY)
    stream = Stream(name, inputs, output, windows, grace, end, budget, allows_gaps=table.flag("allow_gaps"))
    if isinstance(output.scheme, Scheme):
        _check_memory(table, stream, output.scheme.layout)
    return stream


def _topics(table: Table) -> list[str]:
    table.require("topic", '"web-events"')
    topics = table.as_list("topic")
    if not topics or not all(isinstance(topic, str) and re.fullmatch(TOPIC[0], topic) for topic in topics):
        raise table.error("topic", f"must be {TOPIC[1]}; or a list of such names")
    if not len(set(topics)) == len(topics) <= _MAX_TOPICS:
        raise table.error("topic", f"may list up to {_MAX_TOPICS} topics, each once")
    return sorted(topics)


def _check_memory(table: Table, stream: Stream, layout: Layout) -> None:
    groups, panes = len(stream.source.groups) or 1, stream.windows.panes
    size = groups * layout.buckets * layout.levels // 8
    for what, amount, limit, unit in (
        ("groups × panes of a window", groups * panes, _MAX_SHARDS, ""),
        ("groups × the size of a sketch", size, _MAX_OPEN_BYTES, " bytes"),
        ("groups × slides × the size of a sketch", size * panes * stream.windows.slides, _MAX_ROLLING_BYTES, " bytes"),
    ):
        if amount > limit:
            raise table.error(
                "groups" if stream.source.groups else "slide",
                f"would take too much memory: {what} is {amount:,}{unit}, and the limit is {limit:,}; use fewer "
                "groups, buckets or levels, or longer panes",
            )
