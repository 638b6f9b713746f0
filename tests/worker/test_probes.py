import asyncio

from stream_app.cli.common.serving import serve
from stream_app.worker import probes
from tests.cluster.harness import get


def test_probes_answer_while_the_worker_is_busy_and_only_a_stuck_one_is_not_live(monkeypatch):
    async def check():
        url = serve(probes.Probes(lambda: "waiting for Kafka", bytes).app(with_metrics=False), "127.0.0.1", 0, 0)
        # These calls block the worker's loop, as a long step would.
        assert get(f"{url}/health") == (503, "waiting for Kafka\n") and get(f"{url}/live") == (200, "ok\n")
        assert get(f"{url}/metrics")[0] == 404
        monkeypatch.setattr(probes, "STUCK_AFTER", 0)
        monkeypatch.setattr(probes, "STALLED_AFTER", 0)
        for route in ("health", "live"):
            status, words = get(f"{url}/{route}")
            assert status == 503 and words.startswith("busy")

    asyncio.run(check())
