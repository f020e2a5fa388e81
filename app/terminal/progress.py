"""What goes to standard error: notes, faults and a progress bar."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def say(*lines: str) -> None:
    for line in lines:
        print(f"mlmc-pricer: {line}", file=sys.stderr)


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None] | None]:
    """A function of the fraction done and a caption, or None if there is no terminal to draw on."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TextColumn("{task.description}"),
    )
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        row = bar.add_task("", total=1)
        yield lambda fraction, caption: bar.update(row, completed=fraction, description=caption)
