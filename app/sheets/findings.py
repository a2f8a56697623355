"""Collect what is wrong with a sheet, and what its reader should know, so one run tells all."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager

from app.errors import MOST_PROBLEMS
from service_core.errors import InputError

_MOST_LISTED = 6


class SheetError(InputError):
    """A sheet was refused. Each of its `problems` is a line and a message."""

    def __init__(self, problems: Sequence[tuple[int | None, str]]) -> None:
        self.problems = problems
        self.messages = [_placed(line, message) for line, message in problems]
        super().__init__("\n".join(self.messages), code="invalid_sheet")


def fault(line: int | None, message: str) -> SheetError:
    return SheetError([(line, message)])


def _placed(line: int | None, message: str) -> str:
    return f"line {line}: {message}" if line else message


def listed(things: Iterable[object]) -> str:
    """List the first few things, and count the rest."""
    names = list(map(str, things))
    rest = len(names) - _MOST_LISTED
    return ", ".join(names[:_MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def on_lines(lines: Sequence[int]) -> str:
    return f"line{'s' * (len(lines) > 1)} {listed(lines)}"


class Findings:
    """The findings of one sheet are `problems`, which refuse it, and `notes`, which do not."""

    def __init__(self) -> None:
        self.problems: dict[tuple[int | None, str], None] = {}
        self.notes: list[str] = []

    def refuse(self, line: int | None, message: str) -> None:
        self.problems[line, message] = None
        if len(self.problems) >= MOST_PROBLEMS:
            self.raise_any()

    def note(self, sentence: str) -> None:
        if len(self.notes) >= MOST_PROBLEMS:
            sentence = "There are further notes, which are left out."
        if sentence not in self.notes:
            self.notes.append(sentence)

    @contextmanager
    def collecting(self) -> Iterator[None]:
        """Keep a fault that is raised inside, and go on after the block."""
        try:
            yield
        except SheetError as error:
            for problem in error.problems:
                self.refuse(*problem)

    def raise_any(self) -> None:
        if self.problems:
            raise SheetError(sorted(self.problems, key=lambda problem: problem[0] or 0)) from None
