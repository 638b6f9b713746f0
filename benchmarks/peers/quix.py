"""Quix Streams with a DataSketches HLL. It decodes with orjson by itself, and no state store is used."""

import time
from datetime import datetime

from quixstreams import Application
from report import BOOTSTRAP, END, EVENTS, GROUP, LIBRDKAFKA, START, TOPIC, WANTED, report, sketch

count, started = 0, 0.0


def take(event: dict) -> None:
    global count, started
    started = started or time.time()
    if TOPIC != "json":
        sketch.update(event["user"])
    elif event["type"] == WANTED and START <= datetime.fromisoformat(event["time"]) < END:
        sketch.update(event["user_id"])
    count += 1
    if count == EVENTS:
        report(started, count)


app = Application(
    BOOTSTRAP, consumer_group=GROUP, auto_offset_reset="earliest", consumer_extra_config=LIBRDKAFKA, loglevel="ERROR"
)
app.dataframe(app.topic(TOPIC, value_deserializer="json")).update(take)
app.run()
