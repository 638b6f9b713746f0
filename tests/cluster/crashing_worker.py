"""A real worker that sends itself a signal at a chosen moment: `crashing_worker SIGNAL WHEN WHAT worker ...`.

WHEN is before or after, and WHAT is the kind of record being delivered, or a commit, or an assignment.
"""

import os
import signal
import sys

from stream_app.cli.main import main
from stream_app.worker.driver import FetchingConsumer
from stream_app.worker.ingest_role import IngestRole
from stream_app.worker.outbox import Outbox

name, when, what = sys.argv[1:4]
del sys.argv[1:4]
armed = True


def trap(owner, method_name, applies):
    method = getattr(owner, method_name)

    def fire(moment, argument):
        global armed
        if armed and moment == when and applies(argument):
            armed = False
            os.kill(os.getpid(), getattr(signal, name))

    async def trapped(self, argument):
        fire("before", argument)
        result = await method(self, argument)
        fire("after", argument)
        return result

    setattr(owner, method_name, trapped)


def holds(records):
    return any(r.value and (r.topic.endswith(f".{what}") or f"/{what}/".encode() in r.key) for r in records)


trap(Outbox, "_deliver", holds)
trap(FetchingConsumer, "store", lambda commits: what == "commit" and any("seen" in c.note for c in commits.values()))
trap(IngestRole, "begin", lambda _: what == "assignment")
main()
