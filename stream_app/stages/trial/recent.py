"""Tries each stream on the latest events of its topics, for `korsketch check`."""

from collections import defaultdict

from ...config.model import Config
from ...inputs.events.registry import RegistryAway
from ...inputs.events.schemas import Schemas
from ..agreements.budgets import Histories
from ..agreements.life import lives
from ..logs import EARLIEST, LATEST, Log
from .report import report
from .sample import sample_of

_SAMPLE, _LEAST = 3000, 20  # records of a topic, and at least of each partition


def try_streams(log: Log, config: Config, histories: Histories) -> dict[str, list[str]]:
    """For each stream, the lines to print."""
    lines, schemas = defaultdict[str, list[str]](list), Schemas(bool(config.registry))
    found = lives(config, histories)
    for topic in config.input_topics:
        partitions = log.partitions([topic])
        most = max(_SAMPLE // max(len(partitions), 1), _LEAST)
        starts, ends = (log.offsets(dict.fromkeys(partitions, edge)) for edge in (EARLIEST, LATEST))
        latest = log.sample({p: range(max(starts[p], ends[p] - most), ends[p]) for p in partitions}, most)
        records = [record for some in latest.values() for record in some]
        held = sum(ends[each] - starts[each] for each in partitions)
        for name, stream in config.streams.items():
            if topic in stream.topics and not records:
                lines[name].append(f"{topic} has no recent events to try")
            elif topic in stream.topics:
                try:
                    sample = sample_of(config, stream, records, schemas.of(topic))
                    lines[name] += report(config, stream, topic, found[name], sample, log.now(), held)
                except RegistryAway as error:
                    problem = f"the schema registry does not answer ({error}); check its url and login"
                    lines[name].append(f"warning: streams.{name}: {problem}")
    return dict(lines)
