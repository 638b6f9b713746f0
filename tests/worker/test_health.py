from stream_app.worker import health
from tests.helpers import EVENTS


def test_a_partition_is_overdue_only_while_it_neither_moves_nor_is_at_its_end(monkeypatch):
    def after(seconds, position, end):
        monkeypatch.setattr(health, "now", lambda: seconds * 1000)
        waits.compare({EVENTS: position}, {} if end is None else {EVENTS: end})
        return waits.overdue()

    waits = health.Waits()
    assert not any([after(0, 5, 5), after(60, 5, 5), after(70, 5, 9), after(80, 6, 9), after(90, 6, 9)])
    assert after(100, 6, 9) == "events partition 0"
    assert not any([after(110, 9, 9), after(120, 9, None)])
    assert after(140, 9, None) and not after(150, 9, 9)
