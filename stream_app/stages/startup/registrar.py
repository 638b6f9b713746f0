"""The order of start-up. The worker, `batch`, the simulation and, without writing, `check` all go through it."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from korsketch import KorsketchError

from ...config.model import Config, Stream
from ...inputs.events.schemas import Schemas
from ...records.commits import Commit, Partition, read_note
from ...records.shards import AnyEntry, Note, Reading
from ...windows.times import LAST_TIME, rfc3339
from ..agreements import overflows
from ..agreements.amendments import lifespan_entry, midnights_entry, reading_entry, revision_entry
from ..agreements.doubts import Doubt, budget_doubts
from ..agreements.history import StreamHistory
from ..agreements.life import Cause, lives
from ..agreements.promise import check_promise, spent
from ..agreements.registration import check_backfill, planned, register, release_problem, section
from ..agreements.rounds import endings, stopped
from ..agreements.standing import left_out
from ..ingest.cutoffs import commit_tag
from ..ingest.stage import Ingest
from ..logs import EARLIEST, LATEST, Log
from . import resuming
from .journal import Journal
from .losses import InputTopics
from .new_streams import look_back, published_already


class Notice(NamedTuple):
    """For the operator. At INFO it tells of a change that was asked for."""

    stream: str
    text: str
    level: int = logging.WARNING


class Registrar:
    """Call `check`, `deploy`, and then `assign` at each assignment. Each blocks, and may be made again if it fails."""

    def __init__(self, log: Log, config: Config, is_dry: bool = False) -> None:
        self._log, self._config, self._journal = log, config, Journal(log, config, is_dry)
        self.histories, self.read, self.holds_ids = self._journal.histories, self._journal.read, self._journal.holds_ids
        self.write = self._journal.write
        self._notices: list[Notice] = []
        self._found: Mapping[Partition, Commit] = {}  # the commits that the assignment began with

    def take_notices(self) -> list[Notice]:
        notices, self._notices = self._notices, []
        return notices

    def _say(self, stream: Stream, text: str, level: int = logging.WARNING) -> None:
        self._notices.append(Notice(stream.name, f"{section(stream)}: {text}", level))

    def _new(self) -> list[Stream]:
        return [stream for name, stream in self._config.all_streams.items() if name not in self.histories]

    def _registered(self) -> list[tuple[Stream, StreamHistory]]:
        return [(s, self.histories[name]) for name, s in self._config.all_streams.items() if name in self.histories]

    def planned(self) -> dict[str, StreamHistory]:
        return planned(self._config, self.histories, self._log.now())

    def spent(self) -> float:
        return spent(self._config, lives(self._config, self.planned()))[0]

    def check(self) -> list[Doubt]:
        """Writes nothing. Refuses a changed or removed stream, a used name, a rival, a backfill, or too much ε."""
        config, now = self._config, self._log.now()
        self.read()
        new, histories, topics = self._new(), self.planned(), InputTopics(self._log, config)
        check_backfill(new, histories, now)
        self._check_logged()
        doubts: list[Doubt] = []
        for stream in (each for each in new if not each.members and histories[each.name].schedule.origin < now):
            for topic in (topics[name] for name in stream.topics if topics[name].partitions):
                doubts += look_back(stream, histories[stream.name].schedule, topic, now)
        refusals = published_already(self._log, config, new)
        if new:  # another worker may have registered and published meanwhile
            self.read()
        self._check_logged()
        for stream in self._new():
            if stream.name in refusals:
                raise refusals[stream.name]
        doubts = [doubt for doubt in doubts if doubt.stream not in self.histories]
        for name, stream in config.streams.items():
            if problem := release_problem(stream):
                doubts.append(Doubt(name, problem, is_refusal=name not in self.histories))
        for doubt in doubts:
            if doubt.is_refusal:
                raise KorsketchError(f"streams.{doubt.stream}: {doubt.text}")
        return doubts + list(budget_doubts(config, self.planned()))

    def _check_logged(self) -> None:
        for stream, history in self._registered():
            if history.is_removed:
                raise KorsketchError(f"{section(stream)}: it has been removed, for good; give the stream a new name")
        endings(self._config, self.histories, self._log.now())
        self._readings(self._log.now())
        check_promise(self._config, self.planned())

    def deploy(self) -> None:
        """1. Registrations. 2. Ids and endings. 3. Filters, the members' first. 4. Days. 5. Ends, and merges' gaps.

        Workers that start together may each write a registration. All then take the first.
        """
        config, write, now = self._config, self._journal.write, self._log.now()
        # 1.
        self.read()
        self._check_logged()
        write([register(stream, now, self.histories) for stream in self._new()])
        # 2.
        write([*(readings := self._readings(now)), *endings(config, self.histories, now)])
        self._check_logged()  # a draft may have come first, or another worker's streams
        for entry in (each for each in readings if isinstance(each, Reading)):
            text = f"ids are read as this file says from the window that begins at {rfc3339(entry.since)}"
            self._say(config.all_streams[entry.stream], text, logging.INFO)
        # 3.
        for streams in (config.streams, config.hidden):
            write(list(self._revisions(streams.values(), now)))
        # 4.
        self.agree_days(now)
        # 5.
        drafted = {name: history.drafted for name, history in self.histories.items()}
        if config.hidden:
            self.read()
        self._leave_out(resuming.stopped_merges(config, lives(config, self.histories), drafted, now))
        self._leave_out(resuming.merges_out_of_step(config, lives(config, self.histories)))
        found = lives(config, self.histories)
        write([lifespan_entry(found[name], now) for name in config.all_streams])
        for name, stream in config.all_streams.items():
            if (at := overflows.stop_of(stream, self.histories[name])) < LAST_TIME:
                self._notices.append(Notice(name, overflows.explanation(stream, at), logging.ERROR))
            if found[name].cause is Cause.RIVAL:
                self._notices.append(Notice(name, stopped(self.histories[name]), logging.ERROR))

    def _readings(self, now: int) -> list[AnyEntry]:
        found = (reading_entry(s, history, now, self._is_vouched(s)) for s, history in self._registered())
        return [entry for entry in found if entry]

    def _is_vouched(self, stream: Stream) -> bool:
        if self.histories[stream.name].readings[-1].ids:
            return False
        (topic,) = stream.topics  # the first release registered it
        commits = self._log.commits(self._config.prefix, self._log.partitions([topic])).values()
        tag = commit_tag(stream, topic, self.histories, lives(self._config, self.planned())[stream.name])
        return any(tag in read_note(commit) for commit in commits)

    def _revisions(self, streams: Iterable[Stream], now: int) -> Iterator[AnyEntry]:
        for stream in streams:
            if found := revision_entry(self._config, stream, self.histories, now):
                entry, keys = found
                if entry.note and entry.note.since is not None:
                    step = "pane" if stream.windows.slides else "window"
                    text = f"this file changes {', '.join(keys)}; that will begin with the {step} of "
                    self._say(stream, text + rfc3339(entry.note.since), logging.INFO)
                yield entry

    def lacks_days(self, moment: int) -> bool:
        return any(midnights_entry(history, moment) for _, history in self._registered())

    def agree_days(self, moment: int) -> None:
        self._journal.write([midnights_entry(history, moment) for _, history in self._registered()])

    def assign(
        self, stage: Ingest, partitions: list[Partition], commits: Mapping[Partition, Commit]
    ) -> dict[Partition, int]:
        """Gives a new stage these partitions, and says where to read each from. Its histories must be fresh."""
        positions = {partition: commit.offset for partition, commit in commits.items()}
        times = {p: time for p in partitions if (time := stage.read_from(p.topic, commits.get(p))) is not None}
        # The ends come first, so that a record that arrives between the questions is not passed over.
        ends = self._log.offsets(dict.fromkeys(times, LATEST))
        for partition, offset in self._log.offsets({p: time or EARLIEST for p, time in times.items()}).items():
            offset = ends[partition] if offset < 0 else offset
            positions[partition] = min(offset, positions.get(partition, offset))
        # A commit past the end is of a log that has been truncated since.
        commits = {where: each for where, each in commits.items() if each.offset <= ends.get(where, each.offset)}
        self._found = commits
        self._resume(stage, {partition: commits.get(partition) for partition in partitions})
        self._journal.write(list(self._tags(stage)))
        for partition, position in positions.items():
            stage.assign(partition, position, commits.get(partition))
        return positions

    def rehearse(self) -> list[Notice]:
        """What a worker would say as it deployed the file and took every partition."""
        self.deploy()
        partitions = self._log.partitions(self._config.input_topics)
        stage = Ingest(self._config, self.histories, Counter(), Schemas())
        try:
            is_new = all(history.deployed == LAST_TIME for history in self.histories.values())
            commits = {} if is_new else self._log.commits(self._config.prefix, partitions)
        except KorsketchError as error:  # reading the topics takes no right to the group
            text = f"without the workers' offsets, it is not known whether input was lost: {error}"
            return [*self.take_notices(), Notice(min(self._config.streams), text, logging.INFO)]
        self._resume(stage, {partition: commits.get(partition) for partition in partitions})
        return self.take_notices()

    def pass_over(self, stage: Ingest, where: Partition, earliest: int) -> None:
        """Before the stage goes on from `earliest`, as the records up to there have left the topic unread."""
        found = self._found.get(where)  # if it lies past the loss, its streams were only reading again
        self.read()
        self._resume(stage, {where: found if found and found.offset >= earliest else stage.commit(where)})

    def _resume(self, stage: Ingest, commits: Mapping[Partition, Commit | None]) -> None:
        """Before the stage reads on from what those commits vouch for."""
        topics = InputTopics(self._log, self._config)
        found = (
            resuming.lost_input(counter, topics[where.topic], where, commit)
            for where, commit in commits.items()
            if where in topics[where.topic].offsets
            for counter in stage.counters(where.topic)
        )
        self._leave_out(filter(None, found))
        for merge in self._config.hidden.values():
            self._leave_out(resuming.gaps_of_members(merge, self.histories))

    def _leave_out(self, losses: Iterable[resuming.Loss]) -> None:
        """Each stream's earliest and widest first, so that partitions that have lost the same give one note."""
        losses = sorted(losses, key=lambda loss: (loss.gap.after, -loss.gap.through))
        while found := {
            loss.stream: (loss.cause, gap)
            for loss in reversed(losses)
            if (gap := resuming.news(loss, self.histories[loss.stream]))
        }:
            self._journal.write(
                [e for name, (_, gap) in found.items() for e in resuming.gap_entries(self.histories[name], gap)]
            )
            for name, (cause, gap) in found.items():
                text = f"{cause}, so it leaves out {left_out(self.histories[name], gap)}"
                self._say(self._config.all_streams[name], text)

    def _tags(self, stage: Ingest) -> Iterator[AnyEntry]:
        """So that a later file can tell what a commit under this one has counted."""
        for counter in {each for topic in self._config.input_topics for each in stage.counters(topic)}:
            if tags := sorted(set(counter.tags.values()) - counter.history.tags.keys()):
                yield counter.history.registration.noting(Note(tags=tuple(tags), until=counter.cutoff.end))
