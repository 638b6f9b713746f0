"""What every Python peer takes and reports: `peer.py BOOTSTRAP TOPIC EVENTS`."""

import json
import sys
import time
import uuid
from datetime import UTC, datetime

from datasketches import hll_sketch, tgt_hll_type

BOOTSTRAP, TOPIC, EVENTS = sys.argv[1], sys.argv[2], int(sys.argv[3])
GROUP = f"peer-{uuid.uuid4().hex}"
# Of page views, those of this type and hour count.
WANTED, START, END = "page_view", datetime(2026, 1, 1, tzinfo=UTC), datetime(2026, 1, 1, 1, tzinfo=UTC)
sketch = hll_sketch(14, tgt_hll_type.HLL_8)  # HLL_8 is the fastest to update
# librdkafka sleeps for a second whenever its queue is full, unless told otherwise.
LIBRDKAFKA = {"fetch.queue.backoff.ms": 10, "queued.min.messages": 200_000, "fetch.min.bytes": 2**18}


def report(started: float, events: int) -> None:
    answer = {"seconds": time.time() - started, "events": events, "distinct": sketch.get_estimate()}
    print(json.dumps(answer), flush=True)
    time.sleep(60)  # so that its memory can be read
