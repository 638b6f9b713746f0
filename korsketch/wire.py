"""A release as JSON, as docs/format.md defines it."""

import base64
import hashlib
import json
import re
import struct
from typing import Any

from .errors import KorsketchError, brief, number, one_of
from .ids import checked_steps
from .kinds import kind_named
from .layout import Layout, cell_count
from .noise import NOISES, checked_cost
from .noisy import NoisySketch
from .scheme import Scheme
from .weights import COLUMN

VERSION = 1
MAX_JSON_BYTES = 12 * 2**20  # the largest layout, saved as UTF-16
# What a record of the sketches topic adds to a release.
STREAM_FIELDS = ("stream", "window_start", "window_end", "as_of")
_SCHEME_FIELDS = ("kind", "buckets", "levels", "seed", "weights", "normalize")
_COST_FIELDS = ("epsilon", "snapshots", "noise", "flip_probability")
_FIELDS = {"version", *_SCHEME_FIELDS, *_COST_FIELDS, "source", "total", "checksum", "bits"}
_CURE = "get an unchanged copy from whoever made it"


def encode(fields: NoisySketch, **stream_fields: str) -> str:
    document = {
        "version": VERSION,
        **stream_fields,
        **fields.scheme.fields(),
        "seed": str(fields.scheme.layout.seed),  # many JSON readers round integers past 2^53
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
    if document["version"] != VERSION:
        raise KorsketchError(
            f"the release has format version {brief(document['version'])}, and this korsketch reads version "
            f"{VERSION}; upgrade korsketch"
        )
    return document


def decode(document: dict[str, Any]) -> NoisySketch:
    try:
        fields = _checked_fields(document)
        if document["checksum"] != _checksum(fields):
            raise KorsketchError("its checksum does not match, so it was edited")
    except KorsketchError as error:
        raise KorsketchError(f"the release is damaged: {error}; {_CURE}") from None
    return fields


def _checked_fields(document: dict[str, Any]) -> NoisySketch:
    if missing := _FIELDS - set(document):
        raise KorsketchError(f"it lacks the field {min(missing)}")
    if unknown := set(document) - _FIELDS - set(STREAM_FIELDS):
        raise KorsketchError(f"it has the unknown field {brief(min(unknown))}")
    kind = kind_named(document["kind"])
    layout = Layout(document["buckets"], document["levels"], int(_matching(document, "seed", "[0-9]{1,20}")))
    weights = None if document["weights"] is None else _matching(document, "weights", "column|[0-9a-f]{64}")
    if weights == COLUMN and not kind.keeps_ids:
        raise KorsketchError("only the set kind takes a column of weights")
    epsilon, snapshots = checked_cost(document["epsilon"], document["snapshots"])
    noise = one_of("noise", document["noise"], NOISES)
    p = number("flip_probability", document["flip_probability"], 2.0**-64, 0.5)
    if abs(p - kind.flip_probability(epsilon, snapshots, noise)) > 1e-12:
        raise KorsketchError("flip_probability does not follow from epsilon")
    if not kind.keeps_ids and document["total"] is not None:
        raise KorsketchError("only the set kind has a total")
    total = number("total", document["total"], -1e18, 1e18) if kind.keeps_ids else None
    scheme = Scheme(kind, layout, weights, checked_steps(document["normalize"]))
    source = _matching(document, "source", "[0-9a-f]{32}")
    return NoisySketch(scheme, epsilon, snapshots, noise, p, source, total, _packed(document["bits"], layout))


def _matching(document: dict[str, Any], name: str, pattern: str) -> str:
    value = document[name]
    if not isinstance(value, str) or not re.fullmatch(pattern, value):
        raise KorsketchError(f"{name} must be text that matches {pattern}")
    return value


def _packed(text: Any, layout: Layout) -> bytes:
    try:
        packed = base64.b64decode(text, validate=True)
    except (ValueError, TypeError):
        raise KorsketchError("bits is not base64") from None
    size = (cell_count(layout) + 7) // 8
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
