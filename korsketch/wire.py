"""A release as JSON, as docs/format.md defines it."""

import base64
import hashlib
import json
import re
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from .errors import KorsketchError, brief, number, one_of
from .ids.canonical import checked_steps
from .ids.weights import COLUMN
from .kinds import kind_named
from .layout import Layout, cell_count
from .noisy import NoisySketch
from .privacy.noise import NOISES, checked_cost
from .scheme import Scheme

VERSIONS = (1, 2, 3, 4)
_LAST_OF_BITS = 2  # the latest version of a release or a share
_WITHOUT_BITS = ("count", "match", "exact", "frequency")
MAX_JSON_BYTES = 12 * 2**20  # the largest layout, saved as UTF-16
# What a record of the sketches topic adds to a release.
STREAM_FIELDS = ("stream", "window_start", "window_end", "as_of")
SCHEME_FIELDS = ("kind", "buckets", "levels", "seed", "weights", "normalize")
_COST_FIELDS = ("epsilon", "snapshots", "noise", "flip_probability")
_FIELDS = {"version", *SCHEME_FIELDS, *_COST_FIELDS, "source", "total", "checksum", "bits"}
_CURE = "get an unchanged copy from whoever made it"


def encode_scheme(scheme: Scheme) -> dict[str, object]:
    return scheme.fields() | {"seed": str(scheme.layout.seed)}  # many JSON readers round integers past 2^53


def encode(fields: NoisySketch, version: int = 1, /, **stream_fields: str) -> str:
    document = {
        "version": max(version, fields.scheme.version),
        **stream_fields,
        **encode_scheme(fields.scheme),
        "epsilon": fields.epsilon,
        "snapshots": fields.snapshots,
        "noise": fields.noise,
        "flip_probability": fields.flip_probability,
        "source": fields.source,
        "total": fields.total,
        "checksum": _checksum(fields),
        "bits": base64.b64encode(fields.packed).decode(),
    }
    return json.dumps(document, separators=(",", ":"))


def parse(text: object) -> dict[str, Any]:
    """The JSON object of a release in a version that we read."""
    if not isinstance(text, str | bytes | bytearray):
        raise KorsketchError(f"a release is JSON text or bytes, not a {type(text).__name__}")
    if len(text) > MAX_JSON_BYTES:
        raise KorsketchError(f"this is over {MAX_JSON_BYTES >> 20} MiB, larger than any release; {_CURE}")
    try:
        document = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
    except (ValueError, RecursionError):
        raise KorsketchError(f"not a release: its JSON is truncated, padded or broken; {_CURE}") from None
    if not isinstance(document, dict) or type(document.get("version")) is not int:
        raise KorsketchError("not a release: it has no format version; make one with `korsketch sketch`")
    has_bits = document.get("publish") not in _WITHOUT_BITS and document.get("kind") != "vector"
    last = _LAST_OF_BITS if has_bits else VERSIONS[-1]
    if not 1 <= document["version"] <= last:
        raise KorsketchError(
            f"the release has format version {brief(document['version'])}, and this korsketch reads up to "
            f"version {last}; upgrade korsketch"
        )
    return document


def decode(document: dict[str, Any]) -> NoisySketch:
    if document.get("publish") == "share":
        raise KorsketchError("this is a share, not a release; read it with Share.from_json")
    if document.get("publish") in _WITHOUT_BITS:
        what = "match" if document["publish"] == "match" else "count"
        raise KorsketchError(f"this is a {what}, which has no bits to merge; its figure is on the estimates topic")
    with checking():
        fields = _checked_fields(document)
        check_sum(document, _checksum(fields))
    return fields


@contextmanager
def checking() -> Iterator[None]:
    try:
        yield
    except KorsketchError as error:
        raise KorsketchError(f"the release is damaged: {error}; {_CURE}") from None


def check_sum(document: dict[str, Any], checksum: str) -> None:
    if document["checksum"] != checksum:
        raise KorsketchError("its checksum does not match, so it was edited")


def check_fields(document: dict[str, Any], required: set[str], optional: Iterable[str] = ()) -> None:
    if missing := required - set(document):
        raise KorsketchError(f"it lacks the field {min(missing)}")
    if unknown := set(document) - required - set(optional):
        raise KorsketchError(f"it has the unknown field {brief(min(unknown))}")


def decode_seed(document: dict[str, Any]) -> int:
    return Layout(seed=int(matching(document, "seed", "[0-9]{1,20}"))).seed


def decode_scheme(document: dict[str, Any]) -> Scheme:
    kind = kind_named(document["kind"])
    layout = Layout(document["buckets"], document["levels"], decode_seed(document))
    weights = None if document["weights"] is None else matching(document, "weights", "column|[0-9a-f]{64}")
    if weights == COLUMN and not kind.keeps_ids:
        raise KorsketchError("only the set kind takes a column of weights")
    return Scheme(kind, layout, weights, checked_steps(document["normalize"]))


def _checked_fields(document: dict[str, Any]) -> NoisySketch:
    check_fields(document, _FIELDS, STREAM_FIELDS)
    scheme = decode_scheme(document)
    kind, layout = scheme.kind, scheme.layout
    epsilon, snapshots = checked_cost(document["epsilon"], document["snapshots"])
    noise = one_of("noise", document["noise"], NOISES)
    p = number("flip_probability", document["flip_probability"], 2.0**-64, 0.5)
    if abs(p - kind.flip_probability(epsilon, snapshots, noise)) > 1e-12:
        raise KorsketchError("flip_probability does not follow from epsilon")
    if not kind.keeps_ids and document["total"] is not None:
        raise KorsketchError("only the set kind has a total")
    total = number("total", document["total"], -1e18, 1e18) if kind.keeps_ids else None
    source = matching(document, "source", "[0-9a-f]{32}")
    return NoisySketch(scheme, epsilon, snapshots, noise, p, source, total, decode_bits(document["bits"], layout))


def matching(document: dict[str, Any], name: str, pattern: str) -> str:
    value = document[name]
    if not isinstance(value, str) or not re.fullmatch(pattern, value):
        raise KorsketchError(f"{name} must be text that matches {pattern}")
    return value


def from_base64(name: str, text: Any) -> bytes:
    try:
        return base64.b64decode(text, validate=True)
    except (ValueError, TypeError):
        raise KorsketchError(f"{name} is not base64") from None


def decode_bits(text: Any, layout: Layout) -> bytes:
    packed, size = from_base64("bits", text), (cell_count(layout) + 7) // 8
    if len(packed) != size:
        raise KorsketchError(f"bits holds {len(packed):,} bytes, and its layout needs {size:,}")
    return packed


def _checksum(fields: NoisySketch) -> str:
    """Catches accidents and casual edits. It is no signature: anyone can compute it."""
    scheme, layout = fields.scheme, fields.scheme.layout
    words = (scheme.kind.name, scheme.weights or "", ",".join(scheme.normalize), fields.noise, fields.source)
    numbers = struct.pack(">4Q", layout.buckets, layout.levels, layout.seed, fields.snapshots)
    floats = struct.pack(">3d", fields.epsilon, fields.flip_probability, fields.total or 0)
    return hashlib.sha256("\n".join((*words, "")).encode() + numbers + floats + fields.packed).hexdigest()
