"""Progress on stderr, one answer on stdout, and errors without a traceback."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any, TextIO

import typer

from gridro.errors import InputError
from gridro.progress import Progress, heartbeat, muted

if TYPE_CHECKING:
    from rich.console import RenderableType

SOLVED, NO_SOLUTION, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_BAR_WIDTH = 24
_MARGIN = 4  # columns left free, so that the ^C which a terminal echoes does not wrap the line


class _Bar(logging.Handler):
    """Progress on a terminal, with every warning above it at once.

    The bar pulses while nothing is counted, as in a solve, whose number of rounds is not known beforehand.
    """

    def __init__(self, terminal: TextIO) -> None:
        from rich.console import Console
        from rich.live import Live

        super().__init__(logging.INFO)
        self.began, self.progress = time.monotonic(), Progress("")
        # Only the display's own thread draws the bar, so Ctrl-C cannot catch the solve holding its locks.
        self.console = Console(file=terminal)
        self.live = Live(
            console=self.console, get_renderable=self._line, transient=True, redirect_stdout=False
        )

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            self.console.print(record.getMessage(), markup=False, highlight=False, emoji=False)
        self.progress = getattr(record, "progress", self.progress)

    def _line(self) -> "RenderableType":
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        done, total = self.progress.count or (0, None)
        minutes, seconds = divmod(int(time.monotonic() - self.began), 60)
        text = Text(f"{minutes}:{seconds:02} {self.progress.doing}")
        text.truncate(max(self.console.width - _BAR_WIDTH - _MARGIN, 1), overflow="ellipsis")
        line = Table.grid(padding=(0, 1))
        line.add_row(ProgressBar(total, done, _BAR_WIDTH), text)
        return line


@contextmanager
def working() -> Iterator[None]:
    """Show progress while the library works, and turn bad input into a message and exit status 2."""
    try:
        with _showing_progress(), redirect_stdout(sys.stderr):
            yield
    except InputError as error:
        from gridro.report.common.screen import printable

        print(f"Error: {printable(str(error))}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        print("Error: the memory ran out. Use fewer samples or a smaller network.", file=sys.stderr)
        raise typer.Exit(NO_SOLUTION) from None
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are unchanged.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _showing_progress() -> Iterator[None]:
    """A terminal gets a bar. A file or a pipe gets the heartbeat's lines, and every warning at once."""
    log, stream = logging.getLogger("gridro"), sys.stderr
    with ExitStack() as stack:
        # Pyomo takes the process's own stderr away while HiGHS runs, so progress goes to a copy of it.
        if sys.stderr is sys.__stderr__:
            copy = os.dup(stream.fileno())
            stream = stack.enter_context(open(copy, "w", encoding=stream.encoding, errors="replace"))
        handler = _Bar(stream) if stream.isatty() else logging.StreamHandler(stream)
        stack.callback(log.setLevel, log.level)
        stack.callback(setattr, log, "propagate", log.propagate)
        stack.callback(log.removeHandler, handler)
        log.setLevel(logging.INFO)
        log.propagate = False
        stack.enter_context(heartbeat("Loading the libraries"))
        log.addHandler(handler)  # after that first line, so that a quick command prints none
        stack.enter_context(handler.live if isinstance(handler, _Bar) else muted())
        yield


def answer(document: Any, text: str, as_json: bool, solved: bool = True) -> None:
    """Print the document or the text, and exit with the status that says whether it is a solution."""
    from gridro.io.output import json_text

    output, encoding = json_text(document) if as_json else f"{text}\n", sys.stdout.encoding or "utf-8"
    sys.stdout.write(output.encode(encoding, "replace").decode(encoding))
    raise typer.Exit(SOLVED if solved else NO_SOLUTION)
