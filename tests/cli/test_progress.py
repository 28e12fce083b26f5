"""Progress on a terminal and in a log."""

import io
import logging
import re
import subprocess
import sys
import time

import pytest

from gridro.cli.console import working
from gridro.progress import log_count

log = logging.getLogger("gridro")


class Terminal(io.StringIO):
    encoding = "utf-8"

    def isatty(self):
        return True


@pytest.fixture
def attach(monkeypatch):
    def attached(stream):
        for name, value in (("TERM", "xterm"), ("NO_COLOR", "1"), ("COLUMNS", "100")):
            monkeypatch.setenv(name, value)
        monkeypatch.setattr(sys, "stderr", stream)
        return stream

    return attached


def last_line(terminal):
    log.handlers[-1].live.refresh()
    return terminal.getvalue().rpartition("\r")[2]


def test_counted_work_fills_the_bar_and_other_lines_leave_it(attach):
    terminal = attach(Terminal())
    with working():
        log_count(1, 4, "points")
        assert last_line(terminal).count("━") == 6
        log_count(3, 4, "points")
        log.info("%d of %d [red]samples", 1, 100)
        line = last_line(terminal)
        assert line.count("━") == 18 and "1 of 100 [red]samples" in line


@pytest.mark.parametrize("kind", [Terminal, io.StringIO])
def test_a_warning_shows_at_once(attach, kind):
    stream = attach(kind())
    with working():
        log.warning("Interrupted: [stopping]")
        assert "Interrupted: [stopping]" in stream.getvalue()


def test_a_log_gets_the_latest_line_with_each_beat(attach, monkeypatch):
    stream = attach(io.StringIO())
    monkeypatch.setattr("gridro.progress.BEAT_SECONDS", 0.02)
    deadline = time.monotonic() + 60  # only so that a fault cannot hang the suite
    with working():
        while stream.getvalue().count("Round") < 2 and time.monotonic() < deadline:
            log.info("Round 1")
    lines = [line for line in stream.getvalue().splitlines() if "Round" in line]
    assert len(lines) >= 2 and all(re.fullmatch(r"After \d+ s: Round 1", line) for line in lines)


def test_progress_gets_past_a_solver_that_captures_stderr():
    code = (
        "import logging; from pyomo.common.tee import capture_output\n"
        "from gridro.cli.console import working\n"
        "with working(), capture_output(capture_fd=True): logging.getLogger('gridro').warning('Still here')"
    )
    assert b"Still here" in subprocess.run([sys.executable, "-c", code], capture_output=True).stderr
