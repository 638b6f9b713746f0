import datetime
import hashlib
import uuid
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import xxhash
from hypothesis import given
from hypothesis import strategies as st

from korsketch import KorsketchError, Layout, OccupancySketch
from korsketch.ids.canonical import canonical
from korsketch.ids.hashing import batches, hash_batch
from korsketch.layout import cells_of
from tests.library.helpers import cells

pytestmark = pytest.mark.usefixtures("either_reader")

FORTY_TWOS = [42, 42.0, "42", b"42", np.int8(42), np.uint64(42), np.float16(42), np.str_("42")]
FORTY_TWOS += [Decimal("42.00"), Decimal("4.2E+1")]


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
        [Decimal("1.5")],
        [Decimal("1E+999999999")],
        [Decimal("Infinity")],
        pyarrow.array([2.0**25], pyarrow.float32()),
        pyarrow.array([2.0**25], pyarrow.float32()).dictionary_encode(),
        pyarrow.array([2**30], pyarrow.date32()),
        pyarrow.table({"id": [1]}),
        polars.Series([2.0**25], dtype=polars.Float32),
        polars.DataFrame({"id": [1]}),
        pd.Series([2.0**25], dtype="float32[pyarrow]"),
        pd.Series([2.0**25], dtype="Float32"),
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


def test_a_uuid_is_its_text():
    text = "123e4567-e89b-12d3-a456-426614174000"
    assert cells([uuid.UUID(text.upper())]) == cells([text])


@pytest.mark.parametrize("ids", [["a", None, "b"], [2**60 + 1, None, 7], [7.0, None], [Decimal(7), None]], ids=str)
def test_a_column_of_pyarrow_or_polars_gives_its_ids(ids):
    arrow = pyarrow.array(ids)
    columns = [arrow, pyarrow.chunked_array([arrow[:1], arrow[1:]]), arrow.dictionary_encode(), polars.Series(ids)]
    for column in [*columns, pd.Series(ids, dtype=pd.ArrowDtype(arrow.type))]:
        assert cells(column) == cells(ids)


def test_an_address_and_its_sha256_are_one_id():
    steps, digest = ["sha256", "trim", "lower"], hashlib.sha256(b"ann@x.org").hexdigest()
    assert cells([" Ann@X.org", b"ann@x.org", digest, f"{digest.upper()} ", "", " "], normalize=steps) == cells(
        [digest]
    )
    assert cells([digest.upper()], normalize=["sha256"]) == cells([digest])


def test_sha256_takes_the_canonical_bytes_of_any_id():
    expected = cells([hashlib.sha256(b"42").hexdigest()])
    for batch in ([42], np.array([42]), np.array([42.0]), FORTY_TWOS):
        assert cells(batch, normalize=["sha256"]) == expected
    assert canonical(b"\xff", ("sha256",)) == hashlib.sha256(b"\xff").hexdigest().encode()
    assert canonical(None, ("sha256",)) == b""


STEPS = st.sampled_from([(), ("sha256",), ("sha256", "trim"), ("lower", "trim"), ("nfkc",)])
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


@pytest.mark.parametrize("kind", ["string", "large_string", "binary", "large_binary"])
@pytest.mark.parametrize("steps", [(), ("lower", "sha256", "trim")])
def test_arrows_buffers_hash_as_their_values_do(kind, steps):
    values = ["skipped", "", " Ann", "É", "7", "AB" * 32]
    array = pyarrow.array([value.encode() for value in values], kind)[1:]
    (batch,) = batches(pyarrow.chunked_array([array[:2], array[2:]]))
    hashes, present = hash_batch(batch, 9, steps)
    assert hashes[present].tolist() == [xxhash.xxh3_64_intdigest(canonical(value, steps), 9) for value in values[2:]]
