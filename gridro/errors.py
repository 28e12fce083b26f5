"""The error that gridro raises for bad input."""

from collections.abc import Iterable


class InputError(ValueError):
    """Input that gridro cannot use. Each of `problems` names a cause and its fix."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        return "\n  - ".join([f"{len(self.problems)} problems with the input:", *self.problems])


def some(items: Iterable[object], most: int = 6) -> str:
    """List the first few items for a message, and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest
