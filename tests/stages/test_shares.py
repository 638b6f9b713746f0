import json
from pathlib import Path

import pytest

from korsketch import KorsketchError, Layout, PartnerKey
from stream_app.dashboard.absences import watch_shares
from stream_app.dashboard.cards import page_data
from stream_app.dashboard.history import History
from stream_app.records.shards import Done, Watermark, entry_record
from stream_app.records.sketches import read_published
from stream_app.stages.agreements.history import StreamHistory
from stream_app.stages.agreements.registration import register
from stream_app.stages.agreements.rounds import check_keys, check_published, endings
from stream_app.stages.merge.stage import Absence
from stream_app.windows.times import HOUR
from tests.helpers import T0, make_config, share_keys
from tests.stages.helpers import merged, publish, published

LAYOUT = Layout(4096, 12)


@pytest.fixture
def partners(tmp_path):
    return share_keys(tmp_path, epsilon=4, buckets=LAYOUT.buckets, levels=LAYOUT.levels)


@pytest.fixture
def third_party(partners):
    return make_config({"other": {}}, {"joint": {"alliance": partners["ann"]["alliance"]}})


@pytest.fixture
def shares(partners, seeded):
    """All three call their stream `web`."""
    users = {name: ({"user": n} for n in range(k * 5000, k * 5000 + 10_000)) for k, name in enumerate(partners)}
    return [published(make_config(**keys), users[name])[0] for name, keys in partners.items()]


def test_the_union_comes_once_every_share_is_there_and_until_then_the_partner_is_named(shares, third_party):
    records, merge = merged(third_party, shares[:2] * 2)
    assert not records and list(merge.absences()) == [Absence("joint", T0 + HOUR, ("eve",))]
    history = History(third_party)
    watch_shares(third_party, history, [shares[:2]])
    assert "the share of eve" in page_data(third_party, history, {}, T0)["cards"][0]["notice"]
    (record,), merge = merged(third_party, shares)
    figure = json.loads(record.value)
    assert (figure["quantity"], figure["epsilon"], list(merge.absences())) == ("union", 4, [])
    assert figure["value"] == pytest.approx(20_000, rel=0.1)


def test_a_forged_share_is_ignored_and_does_not_displace_the_real_one(shares, third_party, caplog):
    ann, eve = json.loads(shares[0]), json.loads(shares[2])
    forged = [json.dumps(each).encode() for each in (ann | {"partner": "eve"}, eve | {"bits": ann["bits"]})]
    records, merge = merged(third_party, [*shares[:2], *forged, shares[2]])
    assert records == merged(third_party, shares)[0] and merge.ignored == 2 and "share of eve" in caplog.text


def test_no_record_holds_the_secret_key(partners, shares):
    secret = json.loads(Path(partners["ann"]["key_file"]).read_text())["secret"]
    config = make_config(**partners["ann"])
    assert secret not in repr(register(config.streams["web"], T0)) + repr(config) + shares[0].decode()


HANDOVER = "2026-01-01T02:00:00Z"


@pytest.mark.parametrize(
    ("a", "b"),
    [
        ({}, {"topic": "more", "snapshot_every": "30m"}),
        ({"end": "2026-01-01T02:30:00Z"}, {"start": "2026-01-01T02:30:00Z"}),
        ({"window": "1mo", "calendar": "UTC"}, {"window": "31d"}),
        ({"window": "1d", "calendar": "Europe/Berlin"}, {"window": "23h"}),
    ],
)
def test_two_streams_of_a_file_that_could_share_in_one_round_are_refused(partners, a, b):
    with pytest.raises(KorsketchError, match="one key's masks"):
        check_keys(make_config({"a": a, "b": b}, **partners["ann"]))
    check_keys(
        make_config({"a": {"end": HANDOVER}, "b": {"start": HANDOVER}, "c": {"window": "1d"}}, **partners["ann"])
    )


def test_a_handover_is_logged_so_that_no_older_file_can_pass_it(partners):
    old = make_config(**partners["ann"])
    new = make_config({"web": {"end": HANDOVER}, "next": {"start": HANDOVER}}, **partners["ann"])
    only_next = make_config({"next": {"start": HANDOVER}}, **partners["ann"])
    logged = {name: StreamHistory(register(stream, T0)) for name, stream in new.streams.items()}
    logged["web"].read(Done(version=2, stream="web", as_of=T0 + HOUR))
    with pytest.raises(KorsketchError, match="keep web in the file"):
        endings(only_next, logged, T0)
    (ending,) = endings(new, logged, T0)
    mark = Watermark(version=2, stream="web", through=T0 + 9 * HOUR, writer="w", partitions=(0,), of=1)
    assert len(publish(old, [entry_record(old.topics, entry) for entry in (ending, mark)])) == 2
    logged["web"].read(ending)
    assert endings(new, logged, T0) == endings(only_next, logged, T0) == []
    with pytest.raises(KorsketchError, match="end web at"):
        endings(old, logged, T0)


def test_a_new_stream_cannot_take_rounds_that_the_private_log_or_the_topic_shows_as_used(partners, shares):
    new = make_config({"web": {"end": HANDOVER}, "next": {"start": HANDOVER}}, **partners["ann"])
    history = StreamHistory(register(new.streams["web"], T0))
    history.read(Done(version=2, stream="web", as_of=T0 + 3 * HOUR))
    with pytest.raises(KorsketchError, match="has shared up to 2026-01-01T03"):
        endings(new, {"web": history}, T0)
    for start in (None, "2026-01-01T00:00:00Z"):
        with pytest.raises(KorsketchError, match="stop the one that has published"):
            check_published(make_config(**partners["ann"], start=start).streams["web"], read_published(shares[0]))
    check_published(new.streams["next"], read_published(shares[0]))
    check_published(new.streams["web"], read_published(shares[1]))


def test_an_hour_and_a_day_that_end_together_both_get_their_union(partners, third_party):
    days = [make_config(**keys, window="1d", start="2025-12-31T01:00:00Z") for keys in partners.values()]
    values = [
        published(config, [{"user": 1}])[0] for config in days + [make_config(**keys) for keys in partners.values()]
    ]
    assert len(merged(third_party, [values[n] for n in (0, 3, 4, 5, 1, 2)])[0]) == 2


def test_a_key_from_outside_the_alliance_and_settings_of_ones_own_are_refused(partners, tmp_path):
    PartnerKey.generate().save(tmp_path / "stranger.key")
    with pytest.raises(KorsketchError, match=r"key_file: the key .* is not in the alliance"):
        check_keys(make_config(**partners["ann"] | {"key_file": str(tmp_path / "stranger.key")}))
    for keys in ({"epsilon": 1}, {"seed": 3}, {"slide": "10m"}):
        with pytest.raises(KorsketchError, match=r"alliance's file|share coins"):
            make_config(**partners["ann"] | keys)
