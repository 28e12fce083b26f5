"""What a reader has to tell the user, gathered so that it is all told at once."""

from collections.abc import Sized
from dataclasses import dataclass, field

from gridro.checks import Problems


@dataclass(frozen=True)
class Findings:
    problems: Problems = field(default_factory=Problems)
    notes: list[str] = field(default_factory=list)


def counted(items: int | Sized, noun: str) -> str:
    """Such as "1 bus" or "3 buses"."""
    count = items if isinstance(items, int) else len(items)
    plural = "" if count == 1 else "es" if noun.endswith(("s", "ch")) else "s"
    return f"{count:,} {noun}{plural}"
