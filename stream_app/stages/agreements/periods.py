"""The inputs of a stream as the log describes them, which a window that is still open goes on with."""

from contextlib import suppress
from dataclasses import replace

from korsketch import KorsketchError

from ...config.model import Config, Input, Stream
from ...config.sources import read_source
from ...settings.table import Table
from .history import Period, StreamHistory
from .registration import id_digest, input_settings


def inputs_in(config: Config, stream: Stream, history: StreamHistory, period: Period) -> tuple[Input, ...]:
    """Empty if its settings name a schema's file that has gone, or that would now give other ids."""
    ids = history.readings[period.reading].ids
    if ids is None:
        return stream.inputs if len(history.readings) == 1 else ()
    if period.settings == input_settings(stream):
        return stream.inputs if ids == id_digest(stream) else ()
    for takes_the_files_schema in (False, True):  # the logged one may have been renamed
        with suppress(KorsketchError):
            inputs = []
            for each, settings in zip(stream.inputs, period.settings, strict=False):
                if takes_the_files_schema and "schema" in settings and "schema" in each.settings:
                    settings = settings | {"schema": each.settings["schema"]}
                table = Table("", settings, config.folder, None)
                source = read_source(table, bool(config.registry), stream.windows.calendar)
                inputs.append(Input(each.topic, source, settings))
            if id_digest(replace(stream, inputs=tuple(inputs))) == ids:
                return tuple(inputs)
    return ()


def changed_keys(old: tuple[Input, ...], new: tuple[Input, ...]) -> list[str]:
    """The settings in which two ways of reading the same ids differ. A schema's own text may evolve freely."""
    found = set()
    for before, after in zip(old, new, strict=True):
        was, now = before.source.settings(), after.source.settings()
        found |= {key for key in was.keys() | now.keys() if was.get(key) != now.get(key)}
    return sorted(found - {"schema"})
