"""Faust as its manual shows it, an event at a time, with a DataSketches HLL. It decodes with orjson."""

import time

import faust
from report import BOOTSTRAP, EVENTS, GROUP, TOPIC, report, sketch

app = faust.App(
    GROUP,
    broker=f"kafka://{BOOTSTRAP}",
    web_enabled=False,
    topic_disable_leader=True,
    stream_buffer_maxsize=2**17,
    broker_check_crcs=False,
)


@app.agent(app.topic(TOPIC))
async def count_users(events):
    count, started = 0, 0.0
    async for event in events:
        started = started or time.time()
        sketch.update(event["user"])
        count += 1
        if count == EVENTS:
            report(started, count)


faust.Worker(app, loglevel="error", quiet=True, redirect_stdouts=False).execute_from_commandline()
