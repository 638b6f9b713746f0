import json
from pathlib import Path

import pytest

from korsketch import KorsketchError, Layout, PartnerKey
from stream_app.dashboard.absences import watch_shares
from stream_app.dashboard.cards import page_data
from stream_app.dashboard.history import History
from stream_app.stages.merge.stage import Absence
from stream_app.stages.public import read_published
from stream_app.stages.registration import register
from stream_app.stages.rounds import check_keys, check_published, check_registered
from stream_app.windows.times import HOUR
from tests.helpers import T0, make_config, share_keys
from tests.stages.helpers import merged, published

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


def test_two_streams_that_would_use_one_keys_masks_in_a_round_are_refused(partners, shares):
    ann, later = partners["ann"], "2026-01-02T00:00:00Z"
    with pytest.raises(KorsketchError, match="one key's masks"):
        check_keys(make_config({"a": {}, "b": {"topic": "more", "snapshot_every": "30m"}}, **ann))
    check_keys(make_config({"a": {"end": later}, "b": {"start": later}, "c": {"window": "1d"}}, **ann))
    renamed = make_config({"new": {}}, **ann)
    with pytest.raises(KorsketchError, match="the earlier stream web"):
        check_registered(renamed.streams["new"], renamed, [register(make_config(**ann).streams["web"], T0)])
    with pytest.raises(KorsketchError, match="the published stream web"):
        check_published(renamed.streams["new"], T0, read_published(shares[0]))
    check_published(renamed.streams["new"], T0 + HOUR, read_published(shares[0]))
    check_published(renamed.streams["new"], T0, read_published(shares[1]))


def test_a_key_from_outside_the_alliance_and_settings_of_ones_own_are_refused(partners, tmp_path):
    PartnerKey.generate().save(tmp_path / "stranger.key")
    with pytest.raises(KorsketchError, match=r"key_file: the key .* is not in the alliance"):
        check_keys(make_config(**partners["ann"] | {"key_file": str(tmp_path / "stranger.key")}))
    for keys in ({"epsilon": 1}, {"seed": 3}, {"slide": "10m"}):
        with pytest.raises(KorsketchError, match=r"alliance's file|share coins"):
            make_config(**partners["ann"] | keys)
