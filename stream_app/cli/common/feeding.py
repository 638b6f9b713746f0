"""What `check` and `batch` share: which files stand for which topics, and their rows."""

import argparse
import logging
import os
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from korsketch import KorsketchError

from ...arrays import Ints
from ...config.model import Config
from ...inputs.file_events import read_events
from ...inputs.files.model import File
from . import options

Feeds = dict[tuple[str, ...], list[File]]  # by their topics


def feeds_of(config: Config, arguments: argparse.Namespace) -> Feeds:
    """A file goes to every topic, unless it is given as TOPIC=PATH."""
    found: Feeds = defaultdict(list)
    for given in arguments.files:
        topic, sign, path = given.partition("=")
        if sign and topic in config.input_topics:
            found[topic,] += options.files_of(arguments, [path])
        elif sign and os.path.exists(path) and not os.path.exists(given):
            raise KorsketchError(f"no stream reads the topic {topic}; name one of {', '.join(config.input_topics)}")
        else:
            found[tuple(config.input_topics)] += options.files_of(arguments, [given])
    if unfed := set(config.input_topics).difference(*found):
        raise KorsketchError(
            f"no file goes to the topic {min(unfed)}, so it would count as empty; add {min(unfed)}=PATH"
        )
    return found


def rows_of(config: Config, feeds: Feeds) -> Iterator[tuple[str, str, Ints, Sequence[object]]]:
    """Some at a time, after their topic, their file's name and their line numbers."""
    for topics, files in feeds.items():
        sources = [each.source for each in config.streams.values() if set(each.topics) & set(topics)]
        for file, lines, rows in read_events(files, sources):
            yield from ((topic, file.name, lines, rows) for topic in topics)


@contextmanager
def warnings_logged() -> Iterator[list[str]]:
    """The readers log theirs, and --strict must know of them."""
    found: list[str] = []

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            found.extend([text] if (text := record.getMessage()).startswith("warning:") else [])

    logging.getLogger("stream_app").addHandler(listener := Listener())
    try:
        yield found
    finally:
        logging.getLogger("stream_app").removeHandler(listener)
