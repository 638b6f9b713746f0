"""confluent-kafka, orjson and a DataSketches HLL, with nothing else."""

import time

from confluent_kafka import Consumer
from orjson import loads
from report import BOOTSTRAP, EVENTS, GROUP, LIBRDKAFKA, TOPIC, report, sketch


def main() -> None:
    consumer = Consumer(
        {"bootstrap.servers": BOOTSTRAP, "group.id": GROUP, "auto.offset.reset": "earliest"} | LIBRDKAFKA
    )
    assigned, count, update = [], 0, sketch.update
    consumer.subscribe([TOPIC], on_assign=lambda *_: assigned.append(time.time()))
    while count < EVENTS:
        messages = consumer.consume(min(1000, EVENTS - count), 1)
        for message in messages:
            update(loads(message.value())["user"])
        count += len(messages)
    report(assigned[0], count)


main()
