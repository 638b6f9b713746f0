"""The hand-written loop on page views. The topic's name is their format: orjson, fastavro or Protobuf's own library."""

import io
import sys
import time
from datetime import datetime
from pathlib import Path

from confluent_kafka import Consumer, Message
from report import BOOTSTRAP, END, EVENTS, GROUP, LIBRDKAFKA, START, TOPIC, WANTED, report, sketch

update, read_time = sketch.update, datetime.fromisoformat

if TOPIC == "json":
    from orjson import loads

    def take(messages: list[Message]) -> None:
        for message in messages:
            event = loads(message.value())
            if event["type"] == WANTED and START <= read_time(event["time"]) < END:
                update(event["user_id"])

elif TOPIC == "avro":
    from fastavro import schemaless_reader
    from fastavro.schema import load_schema

    schema = load_schema(str(Path(__file__).with_name("page_view.avsc")))

    def take(messages: list[Message]) -> None:
        for message in messages:
            event = schemaless_reader(io.BytesIO(message.value()[5:]), schema)
            if event["type"] == WANTED and START <= read_time(event["time"]) < END:
                update(event["user_id"])

else:
    sys.path.append(".")  # where the benchmark has compiled it
    from page_view_pb2 import PageView

    parse = PageView.FromString

    def take(messages: list[Message]) -> None:
        for message in messages:
            event = parse(message.value()[6:])
            if event.type == WANTED and START <= read_time(event.time) < END:
                update(event.user_id)


consumer = Consumer({"bootstrap.servers": BOOTSTRAP, "group.id": GROUP, "auto.offset.reset": "earliest"} | LIBRDKAFKA)
assigned, count = [], 0
consumer.subscribe([TOPIC], on_assign=lambda *_: assigned.append(time.time()))
while count < EVENTS:
    some = consumer.consume(min(1000, EVENTS - count), 1)
    take(some)
    count += len(some)
report(assigned[0], count)
