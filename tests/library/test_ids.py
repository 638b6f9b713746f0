import datetime
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

from korsketch import KorsketchError, Layout, OccupancySketch
from korsketch.hashing import hash_batch
from korsketch.ids import canonical
from korsketch.layout import cells_of
from tests.library.helpers import cells

FORTY_TWOS = [42, 42.0, "42", b"42", np.int8(42), np.uint64(42), np.float16(42), np.str_("42")]


@pytest.mark.parametrize("value", FORTY_TWOS, ids=repr)
def test_every_spelling_of_42_is_one_id_alone_or_in_any_batch(value):
    expected = cells(["42"])
    assert len(expected) == 1
    for batch in ([value], np.array([value]), pd.Series([value]), iter([value, None, *FORTY_TWOS]), {value}):
        assert cells(batch) == expected


def test_null_and_empty_are_no_id():
    assert cells([None, "", b"", float("nan"), pd.NA, pd.NaT]) == []
    assert cells(pd.Series(["a", None], dtype="string")) == cells(["a"])
    assert cells(np.ma.array([1, 2], mask=[False, True])) == cells([1])


def test_a_nullable_integer_column_keeps_every_digit():
    assert cells(pd.Series([2**60 + 1, None], dtype="Int64")) == cells([str(2**60 + 1)])


@pytest.mark.parametrize(
    "ids",
    [
        [True],
        [1, True],
        [1.5],
        [2.0**53 + 2],
        [float("inf")],
        [[1]],
        ["\ud800"],
        [Decimal(1)],
        [10**5000],
        [datetime.date(2026, 1, 1)],
        np.array([True]),
        np.array([2**25], np.float32),
        np.array([1], "datetime64[ns]"),
        np.array([1], "timedelta64[ns]"),
        np.zeros((2, 2), int),
        pd.DataFrame({"id": [1]}),
        "one id",
        42,
    ],
    ids=lambda ids: type(ids).__name__,
)
def test_other_types_are_refused(ids):
    with pytest.raises(KorsketchError):
        OccupancySketch().update(ids)


def test_normalisation_makes_one_id_of_many_spellings():
    spellings = ["José@x.org", " JOSE\u0301@X.ORG\u00a0", "ｊosé@x.org", "JOSÉ@x.org".encode(), "  "]
    assert cells(spellings, normalize=["trim", "lower", "nfkc"]) == cells(["josé@x.org"])
    assert len(cells(spellings)) == 5


STEPS = st.sampled_from([(), ("lower", "trim"), ("nfkc",)])
IDS = st.none() | st.text() | st.binary() | st.integers() | st.integers(-(2**53), 2**53).map(float)


@given(st.lists(IDS) | st.lists(st.text()) | st.lists(st.integers(0, 2**64)), st.integers(0, 2**64 - 1), STEPS)
def test_a_batch_hashes_as_its_ids_do_alone(ids, seed, steps):
    hashes, present = hash_batch(ids, seed, steps)
    keys = [canonical(value, steps) for value in ids]
    assert hashes.tolist() == [xxhash.xxh3_64_intdigest(key, seed) for key in keys]
    assert ([True] * len(ids) if present is None else present.tolist()) == [bool(key) for key in keys]


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", ">u4", "i8", "u8"])
def test_integer_arrays_hash_as_their_digits(dtype):
    limits = np.iinfo(dtype)
    edges = [10**n + step for n in range(20) for step in (-1, 0, 1)] + [limits.max]
    for values in ([n for n in edges if n <= limits.max], [limits.min, 5]):
        hashes, _ = hash_batch(np.array(values, dtype), 3, ())
        assert hashes.tolist() == [xxhash.xxh3_64_intdigest(b"%d" % n, 3) for n in values]


HIGH_HALVES = st.integers(0, 2**32 - 1) | st.builds(lambda n, d: 2**n - d, st.integers(1, 32), st.integers(1, 2))


@given(HIGH_HALVES, st.integers(0, 2**32 - 1), st.floats(1e-12, 1) | st.sampled_from([1.0, 0.5]))
def test_the_cell_follows_the_definition_in_exact_arithmetic(high, low, weight):
    layout = Layout(buckets=1000, levels=32)
    s, w = Fraction(high + 1, 2**32), Fraction(weight)
    expected = [i * 1000 + low * 1000 // 2**32 for i in range(32) if w / 2 ** (i + 1) < s <= w / 2**i]
    hashes = np.array([high << 32 | low], np.uint64)
    for weights in [np.array([weight])] + [None] * (weight == 1):
        assert [cell for cell in cells_of(layout, hashes, weights) if cell < 32_000] == expected


@pytest.mark.parametrize("layout", [{"buckets": 0}, {"buckets": 2**40}, {"levels": 33}, {"seed": -1}, {"seed": True}])
def test_an_absurd_layout_is_refused(layout):
    with pytest.raises(KorsketchError, match=f"{next(iter(layout))} must be a whole number from"):
        Layout(**layout)
