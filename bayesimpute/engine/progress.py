"""A progress bar on stderr, shown by default only where a person is watching."""

import contextlib
import sys
from collections.abc import Iterator
from typing import Any


class Progress:
    def __init__(self, bar: Any = None) -> None:
        self._bar = bar
        self._task = bar and bar.add_task("Planning", total=None)

    def stage(self, description: str, total: int | None = None) -> None:
        if self._bar:
            self._bar.remove_task(self._task)
            self._task = self._bar.add_task(description, total=total)

    def advance(self, ticks: int = 1) -> None:
        if self._bar:
            self._bar.advance(self._task, ticks)


@contextlib.contextmanager
def progress_bar(show: bool | None) -> Iterator[Progress]:
    if show is None:
        show = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not show:
        yield Progress()
        return
    import rich.console
    import rich.progress

    console = rich.console.Console(stderr=True)
    with rich.progress.Progress(
        console=console, transient=console.is_terminal or console.is_jupyter, redirect_stdout=False
    ) as bar:
        yield Progress(bar)
