"""A vector as JSON, as docs/format.md defines it."""

import base64
import hashlib
import json
import math
import struct
from typing import Any

from .. import wire
from ..errors import KorsketchError, number, whole_number
from ..ids.canonical import checked_steps
from ..layout import Layout
from ..privacy.noise import checked_cost
from .packing import unpack
from .vector import KIND, NoisyVector, scheme_of, width_at

_VERSION = 4
_FIELDS = {"version", "kind", "buckets", "seed", "normalize", "epsilon", "snapshot", "snapshots", "scale", "draws"}


def encode(vector: NoisyVector, /, **stream_fields: str) -> str:
    document = {
        "version": _VERSION,
        **stream_fields,
        **vector.scheme.fields(),
        "seed": str(vector.scheme.seed),
        "epsilon": vector.epsilon,
        "snapshot": vector.place[0],
        "snapshots": vector.snapshots,
        **vector.law._asdict(),
        "source": vector.source,
        "checksum": _checksum(vector),
        "counters": base64.b64encode(vector.packed).decode(),
    }
    return json.dumps(document, separators=(",", ":"))


def decode(document: dict[str, Any]) -> NoisyVector:
    with wire.checking():
        wire.check_fields(document, {*_FIELDS, "source", "checksum", "counters"}, wire.STREAM_FIELDS)
        whole_number("a vector's version", document["version"], _VERSION, _VERSION)
        layout = Layout(document["buckets"], seed=wire.decode_seed(document))
        epsilon, snapshots = checked_cost(document["epsilon"], document["snapshots"])
        vector = NoisyVector(
            scheme_of(layout, checked_steps(document["normalize"])),
            epsilon,
            (whole_number("snapshot", document["snapshot"], 1, snapshots), snapshots),
            wire.matching(document, "source", "[0-9a-f]{32}"),
            wire.from_base64("counters", document["counters"]),
        )
        unpack(vector.packed, width_at(layout.buckets, vector.place))
        scale, draws = number("scale", document["scale"], 0, 1e10), whole_number("draws", document["draws"], 1, 10**4)
        if not math.isclose(scale, vector.law.scale) or draws != vector.law.draws:
            raise KorsketchError("scale and draws do not follow from epsilon and the snapshot")
        wire.check_sum(document, _checksum(vector))
    return vector


def _checksum(vector: NoisyVector) -> str:
    scheme = vector.scheme
    words = "\n".join((KIND, ",".join(scheme.normalize), vector.source, "")).encode()
    numbers = struct.pack(">4Qd", scheme.buckets, scheme.seed, *vector.place, vector.epsilon)
    return hashlib.sha256(words + numbers + vector.packed).hexdigest()
