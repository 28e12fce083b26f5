"""The heartbeat, and the event that each line of progress carries."""

import logging
import threading

import pytest

import gridro
from gridro.api import inputs
from gridro.progress import Progress, heartbeat, log_count, muted

log = logging.getLogger("gridro")


@pytest.fixture
def next_beat(caplog, monkeypatch):
    """A function that stays silent until a beat has been made from start to end, and returns its record."""
    monkeypatch.setattr("gridro.progress.BEAT_SECONDS", 0.01)
    caplog.set_level(logging.INFO, "gridro")
    beats, arrived, handler = [], threading.Condition(), logging.Handler()

    def emit(record):
        with arrived:
            if record.getMessage().startswith("After "):
                beats.append(record)
                arrived.notify()

    def wait():
        with arrived:
            beats.clear()
            assert arrived.wait_for(lambda: len(beats) >= 2, 60)  # only so that a fault cannot hang the suite
            return beats[-1]

    handler.emit = emit
    log.addHandler(handler)
    yield wait
    log.removeHandler(handler)


def test_a_silence_repeats_the_latest_line_and_the_count(next_beat, caplog):
    with heartbeat("Sweeping"):
        assert next_beat().progress == Progress("Sweeping")
        log_count(1, 4, "points")
        with muted("k = 3: "), heartbeat("Solving"):
            log.info("Round %d", 7)
            log.warning("A warning")
            assert next_beat().progress == Progress("1 of 4 points are done. k = 3: Round 7", (1, 4))
        log_count(4, 4, "points")
        assert next_beat().progress.count is None
    own = [text for text in caplog.messages if not text.startswith("After ")]
    assert own == ["Sweeping", "1 of 4 points are done", "A warning", "4 of 4 points are done"]


def test_the_beat_ends_with_a_call_that_fails(next_beat):
    with pytest.raises(gridro.InputError):
        gridro.solve("absent.json")
    assert not any("heartbeat" in thread.name for thread in threading.enumerate())


@pytest.mark.parametrize(
    "call",
    [
        lambda: gridro.solve("lv-rural"),
        lambda: gridro.power_flow("lv-rural"),
        lambda: gridro.compare("lv-rural", "lv-rural"),
        lambda: gridro.sweep("lv-rural", "lv-rural", holdout=0.5),
        lambda: gridro.hosting("lv-rural", "lv-rural", profile="flat"),
        lambda: gridro.exactness("lv-rural"),
        lambda: gridro.make_samples("lv-rural"),
    ],
)
def test_a_call_beats_from_the_reading_on(call, next_beat, monkeypatch):
    def slow_reading(network, phases):
        raise InterruptedError(next_beat().getMessage())

    monkeypatch.setattr(inputs, "read_network", slow_reading)
    with pytest.raises(InterruptedError, match=r"After \d+ s: \w+ing"):
        call()
