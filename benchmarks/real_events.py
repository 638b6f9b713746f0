"""Events as people have them: a page view of 19 fields, in JSON, Avro and Protobuf."""

import base64
import importlib.util
import io
import json
import random
import subprocess
import sys
import uuid
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import fastavro

PEERS = Path(__file__).parent / "peers"
WANTED = "page_view"  # the filter keeps four events in five
STREAM = {"id": "user_id", "time": "time", "where": {"type": WANTED}}
_WORDS = "garden kitchen lamp outdoor sale winter linen oak table chair rug shelf mirror basket candle desk".split()  # noqa: SIM905
_PLACES = [("DE", "Berlin", "München"), ("FR", "Paris", "Lyon"), ("US", "Austin", "Denver"), ("JP", "Osaka", "Kyoto")]


def page_views(count: int, start: int) -> Iterator[dict[str, Any]]:
    """The same events at each call, each of another user, a millisecond apart from `start`."""
    rng = random.Random(1)
    for n in range(count):
        words, (country, *cities), build = rng.sample(_WORDS, 8), rng.choice(_PLACES), rng.randrange(120, 140)
        moment = datetime.fromtimestamp((start + n) / 1000, UTC)
        yield {
            "event_id": str(uuid.UUID(int=rng.getrandbits(128))),
            "type": WANTED if rng.random() < 0.8 else "click",
            "session_id": f"{rng.getrandbits(128):032x}",
            "url": f"https://shop.example.com/{'/'.join(words[:3])}/{rng.getrandbits(40)}?utm_source=newsletter"
            f"&utm_medium=email&utm_campaign={'-'.join(words[3:6])}&utm_content={rng.getrandbits(96):024x}",
            "referrer": f"https://search.example.org/results?q={'+'.join(words[2:])}&page={rng.randrange(9)}",
            "title": f"{' '.join(words).title()} | Example Shop, free delivery on all orders",
            "user_agent": "Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) AppleWebKit/537.36 (KHTML, like Gecko) "
            f"Chrome/{build}.0.{rng.randrange(7000)}.0 Safari/537.36",
            "ip": f"198.51.100.{rng.randrange(256)}",
            "locale": f"en-{country}",
            "user_id": str(uuid.UUID(int=n * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 2**128)),
            "geo": {"country": country, "city": rng.choice(cities), "lat": round(rng.uniform(-60, 60), 4)},
            "screen_width": rng.choice([390, 1280, 1920]),
            "duration_ms": rng.randrange(100_000),
            "price": rng.randrange(100, 50_000) / 100,
            "logged_in": rng.random() < 0.5,
            "coupon": rng.choice([None, None, f"SAVE{rng.randrange(100)}"]),
            "tags": words[: rng.randrange(2, 6)],
            "experiments": {f"{word}_layout": rng.choice(["control", "variant"]) for word in words[:2]},
            "time": moment.isoformat(timespec="milliseconds").replace("+00:00", "Z"),
        }


def encoders(register: Callable[[str, dict], dict], folder: Path) -> dict[str, Callable[[dict], bytes]]:
    """By format. Avro and Protobuf are framed for the registry. The Protobuf class is left in `folder` for the peer."""
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{PEERS}", f"--python_out={folder}", "page_view.proto"]
    subprocess.run(protoc, check=True)
    spec = importlib.util.spec_from_file_location("page_view_pb2", folder / "page_view_pb2.py")
    spec.loader.exec_module(compiled := importlib.util.module_from_spec(spec))
    avsc = (PEERS / "page_view.avsc").read_text()
    proto = base64.b64encode(compiled.DESCRIPTOR.serialized_pb).decode()  # as confluent-kafka registers it
    avro_frame = register("avro", {"schema": avsc})["id"].to_bytes(5)
    proto_frame = register("protobuf", {"schema": proto, "schemaType": "PROTOBUF"})["id"].to_bytes(5) + b"\0"
    schema = fastavro.parse_schema(json.loads(avsc))

    def avro(event: dict) -> bytes:
        fastavro.schemaless_writer(out := io.BytesIO(), schema, event)
        return avro_frame + out.getvalue()

    return {
        "json": lambda event: json.dumps(event, separators=(",", ":"), ensure_ascii=False).encode(),
        "avro": avro,
        "protobuf": lambda event: proto_frame + compiled.PageView(**event).SerializeToString(),
    }
