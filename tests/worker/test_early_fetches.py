from stream_app.kafka.fetch import Fetch
from stream_app.stages.ingest.progress import Partition
from stream_app.worker.early_fetches import EarlyFetches
from tests.helpers import T0
from tests.kafka.test_batches import batch_of, fetch_of

A, B = Partition("events", 0), Partition("events", 1)


def covering(covered):
    return EarlyFetches(lambda fetch: fetch.end > covered[fetch.partition])


def test_a_partition_that_waits_for_a_probe_holds_up_no_other_and_keeps_its_order():
    covered = {A: 10, B: 100}
    early, fetches = covering(covered), [Fetch(A, 10, 20, []), Fetch(A, 20, 30, []), Fetch(A, 0, 0, None)]
    assert all(early.put_by(fetch, T0) for fetch in fetches)
    assert not early.put_by(Fetch(B, 0, 50, []), T0)
    assert list(early.due(T0)) == []
    covered[A] = 20
    assert list(early.due(T0)) == fetches[:1]
    covered[A] = 30
    assert list(early.due(T0)) == fetches[1:]


def test_a_fetch_that_no_probe_covers_is_given_up_and_frees_its_room():
    fetch = fetch_of(batch_of([(1, T0, None, bytes(2**20), [])])[0])
    early = covering({fetch.partition: 0})
    for _ in range(32):
        assert not early.is_full and early.put_by(fetch, T0)
    assert early.is_full and list(early.due(T0 + 2000)) == []
    assert len(list(early.due(T0 + 4000))) == 32 and not early.is_full


def test_none_outlives_a_rebalance_that_comes_while_they_are_read():
    covered = {A: 0, B: 0}
    early = covering(covered)
    for partition in (A, A, B):
        early.put_by(Fetch(partition, 0, 5, []), T0)
    covered.update({A: 5, B: 5})
    next(due := early.due(T0))
    early.clear()
    assert list(due) == []
