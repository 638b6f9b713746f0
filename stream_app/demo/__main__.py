"""The demo's traffic alone, for the compose file: `python -m stream_app.demo CONFIG`."""

import sys
import time
from contextlib import suppress

from korsketch import KorsketchError

from ..config.load import load_config
from ..windows.times import now
from .pipelines import open_sender, send_until_now
from .traffic import Traffic

try:
    with suppress(KeyboardInterrupt), open_sender(load_config(sys.argv[1]).connection) as sender:
        traffic = Traffic(now())
        while True:
            time.sleep(0.5)
            send_until_now(traffic, sender)
except KorsketchError as error:
    sys.exit(f"korsketch: {error}")
