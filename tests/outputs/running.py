"""Whole windows through the three stages, as `batch` runs them."""

import json

import numpy as np

from stream_app.stages.local import LocalPipeline
from stream_app.windows.times import DAY
from tests.helpers import T0

DAYS = {"time": "t", "start": "2026-01-01", "grace": "0s"}


def estimates(config, rows, until=T0 + 400 * DAY):
    """The rows go to every topic."""
    pipeline = LocalPipeline(config, 0)
    pipeline.begin_backlog(until)
    for topic in config.input_topics:
        for some in np.array_split(np.arange(len(rows)), 3):
            pipeline.load(topic, some, [rows[number] for number in some])
    pipeline.end_backlog()
    return [json.loads(value) for value in pipeline.advance(until)]
