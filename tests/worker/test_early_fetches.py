from dataclasses import replace

from stream_app.kafka.fetch import Fetch
from stream_app.kafka.reading import records_of
from stream_app.records.commits import Partition
from stream_app.worker.early_fetches import EarlyFetches
from tests.helpers import T0
from tests.inputs.events.test_batches import batch_of, fetch_of

A, B = Partition("events", 0), Partition("events", 1)


def fetched(partition, start, end):
    """In batches of ten."""
    data = b"".join(batch_of([(1, T0, None, b"", [])] * 10, base)[0] for base in range(start, end, 10))
    return replace(fetch_of(data), partition=partition, start=start)


def test_a_partition_that_waits_for_a_probe_holds_up_no_other_and_keeps_its_order():
    covered = {A: 10, B: 100}
    early, fetches = EarlyFetches(covered.get), [fetched(A, 10, 20), fetched(A, 20, 30), Fetch(A, 0, 0, None)]
    assert all(early.put_by(fetch, T0) for fetch in fetches)
    assert not early.put_by(fetched(B, 0, 50), T0)
    assert list(early.due(T0)) == []
    covered[A] = 20
    assert list(early.due(T0)) == fetches[:1]
    covered[A] = 30
    assert list(early.due(T0)) == fetches[1:]


def test_what_a_probe_covers_of_a_fetch_is_given_at_once_and_only_once():
    covered = {A: 0}
    early = EarlyFetches(covered.get)
    early.put_by(fetched(A, 0, 50), T0)
    for covered[A], spans in [(5, []), (20, [(0, 20)]), (20, []), (25, []), (45, [(20, 40)]), (50, [(40, 50)])]:
        due = list(early.due(T0))
        assert [(fetch.start, fetch.end) for fetch in due] == spans
        offsets = [record.offset for fetch in due for record in records_of(fetch)]
        assert offsets == [offset for span in spans for offset in range(*span)]


def test_a_fetch_that_no_probe_covers_is_given_up_and_frees_its_room():
    fetch = fetch_of(batch_of([(1, T0, None, bytes(2**20), [])])[0])
    early = EarlyFetches(lambda partition: 0)
    for _ in range(32):
        assert not early.is_full and early.put_by(fetch, T0)
    assert early.is_full and list(early.due(T0 + 2000)) == []
    assert len(list(early.due(T0 + 4000))) == 32 and not early.is_full


def test_none_outlives_a_rebalance_that_comes_while_they_are_read():
    covered = {A: 0, B: 0}
    early = EarlyFetches(covered.get)
    for partition in (A, A, B):
        early.put_by(fetched(partition, 0, 10), T0)
    covered.update({A: 10, B: 10})
    next(due := early.due(T0))
    early.clear()
    assert list(due) == []
