"""Progress on stderr, one answer on stdout, and errors without a traceback."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

import typer

from gridro.errors import InputError

SOLVED, NO_SOLUTION, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_QUIET_SECONDS = 2.0  # between lines of progress in a log


class _Progress(logging.Handler):
    """A spinner on a terminal. Elsewhere, a line now and then."""

    def __init__(self, status: Any) -> None:
        super().__init__(logging.INFO)
        self.status, self.last = status, time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.INFO and self.status is not None:
            from rich.text import Text

            self.status.update(Text(record.getMessage()))
        elif record.levelno > logging.INFO or time.monotonic() - self.last > _QUIET_SECONDS:
            print(record.getMessage(), file=sys.stderr, flush=True)
            self.last = time.monotonic()


@contextmanager
def working() -> Iterator[None]:
    """Show progress while the library works, and turn bad input into a message and exit status 2."""
    log = logging.getLogger("gridro")
    try:
        with ExitStack() as stack:
            status = None
            if sys.stderr.isatty():
                from rich.console import Console

                status = stack.enter_context(Console(stderr=True).status("Reading the input"))
            handler = _Progress(status)
            stack.callback(log.setLevel, log.level)
            stack.callback(setattr, log, "propagate", log.propagate)
            stack.callback(log.removeHandler, handler)
            log.setLevel(logging.INFO)
            log.addHandler(handler)
            log.propagate = False
            stack.enter_context(redirect_stdout(sys.stderr))
            yield
    except InputError as error:
        from gridro.report.summary import printable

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
