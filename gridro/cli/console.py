"""Progress on stderr, one answer on stdout, and errors without a traceback."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import TYPE_CHECKING, Any, cast

import typer

from gridro.errors import InputError

if TYPE_CHECKING:
    from rich.console import RenderableType

SOLVED, NO_SOLUTION, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_QUIET_SECONDS = 2.0  # between lines of progress in a log
_COUNT = "%d of %d"  # how a study logs what is done and what there is to do
_BAR_WIDTH = 24
_MARGIN = 4  # columns left free, so that the ^C which a terminal echoes does not wrap the line


class _Lines(logging.Handler):
    """Progress where there is no terminal: a line now and then, and every warning at once."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self.last = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO or time.monotonic() - self.last > _QUIET_SECONDS:
            print(record.getMessage(), file=sys.stderr, flush=True)
            self.last = time.monotonic()


class _Bar(logging.Handler):
    """Progress on a terminal, with every warning above it at once.

    A record whose template begins with `_COUNT` fills the bar. It pulses while nothing is counted, as in a
    solve, whose number of rounds is not known beforehand.
    """

    def __init__(self) -> None:
        from rich.console import Console
        from rich.live import Live

        super().__init__(logging.INFO)
        self.began, self.doing = time.monotonic(), "Reading the input"
        self.count: tuple[int, int] | None = None
        # Only the display's own thread draws the bar, so Ctrl-C cannot catch the solve holding its locks.
        self.console = Console(stderr=True)
        self.live = Live(
            console=self.console, get_renderable=self._line, transient=True, redirect_stdout=False
        )

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            self.console.print(record.getMessage(), markup=False, highlight=False, emoji=False)
            return
        self.doing = record.getMessage()
        if str(record.msg).startswith(_COUNT):
            done, total = cast(tuple[int, ...], record.args)[:2]
            self.count = (done, total) if done < total else None

    def _line(self) -> "RenderableType":
        from rich.progress_bar import ProgressBar
        from rich.table import Table
        from rich.text import Text

        done, total = self.count or (0, None)
        minutes, seconds = divmod(int(time.monotonic() - self.began), 60)
        text = Text(f"{minutes}:{seconds:02} {self.doing}")
        text.truncate(max(self.console.width - _BAR_WIDTH - _MARGIN, 1), overflow="ellipsis")
        line = Table.grid(padding=(0, 1))
        line.add_row(ProgressBar(total, done, _BAR_WIDTH), text)
        return line


@contextmanager
def working() -> Iterator[None]:
    """Show progress while the library works, and turn bad input into a message and exit status 2."""
    log = logging.getLogger("gridro")
    try:
        with ExitStack() as stack:
            handler = _Bar() if sys.stderr.isatty() else _Lines()
            if isinstance(handler, _Bar):
                stack.enter_context(handler.live)
            stack.callback(log.setLevel, log.level)
            stack.callback(setattr, log, "propagate", log.propagate)
            stack.callback(log.removeHandler, handler)
            log.setLevel(logging.INFO)
            log.addHandler(handler)
            log.propagate = False
            stack.enter_context(redirect_stdout(sys.stderr))
            yield
    except InputError as error:
        from gridro.report.solve.summary import printable

        print(f"Error: {printable(str(error))}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT) from None
    except MemoryError:
        print("Error: the memory ran out. Use fewer samples or a smaller network.", file=sys.stderr)
        raise typer.Exit(NO_SOLUTION) from None
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are unchanged.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


def answer(document: Any, text: str, as_json: bool, solved: bool = True) -> None:
    """Print the document or the text, and exit with the status that says whether it is a solution."""
    from gridro.io.output import json_text

    output, encoding = json_text(document) if as_json else f"{text}\n", sys.stdout.encoding or "utf-8"
    sys.stdout.write(output.encode(encoding, "replace").decode(encoding))
    raise typer.Exit(SOLVED if solved else NO_SOLUTION)
