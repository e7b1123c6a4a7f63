"""Tell a user who waits why: a message while compiling, and a bar for each long step."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

from numba.core import event
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

Item = TypeVar("Item")
_COMPILING = "Compiling. Later calls on this machine will reuse the result."


@dataclass
class _Display:
    """It belongs to the process, since threads compile and sample on behalf of the call."""

    shown: bool = False
    told: bool = False
    bars: Progress | None = None


_display = _Display()


class _Compilations(event.Listener):
    def on_start(self, started: Any) -> None:
        compiling()

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def showing(shown: bool) -> Iterator[None]:
    """Show progress in this block, or hide it."""
    before, _display.shown, _display.told = _display.shown, bool(shown), False
    try:
        with event.install_listener("numba:compile", _Compilations()):
            yield
    finally:
        _display.shown = before


def has_screen() -> bool:
    """Return whether the output goes to a terminal or a notebook, and not to a file or a pipe."""
    return (console := Console()).is_terminal or console.is_jupyter


def say(message: str) -> None:
    if _display.shown:
        print(message, flush=True)


def compiling() -> None:
    """Say so, once in a call."""
    if not _display.told:
        _display.told = True
        say(_COMPILING)


@contextmanager
def bar(description: str, total: int) -> Iterator[Callable[..., None]]:
    """Yield a function that advances a bar, by 1 unless it is given a number. Bars may nest."""
    if not _display.shown:
        yield lambda count=1: None
    elif bars := _display.bars:
        task = bars.add_task(description, total=total)
        yield lambda count=1: bars.advance(task, count)
    else:
        try:
            _display.bars = Progress(*Progress.get_default_columns(), MofNCompleteColumn())
            with _display.bars, bar(description, total) as advance:
                yield advance
        finally:
            _display.bars = None


def track(items: Sequence[Item], description: str) -> Iterator[Item]:
    with bar(description, len(items)) as advance:
        for item in items:
            yield item
            advance()
