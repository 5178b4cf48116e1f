"""A progress bar on standard error."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

PATIENCE = 2.0
"""The seconds of work after which a running count appears."""


@contextlib.contextmanager
def progress_bar(total: int, unit: str, wanted: bool | None) -> Iterator[Callable[[float], object]]:
    """A function that shows a share of `total` as done. Unless told, it shows only on a terminal."""
    if not (wanted or (wanted is None and sys.stderr is not None and sys.stderr.isatty())):
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, unit_scale=total >= 1000, leave=bool(wanted)) as bar:
        yield lambda share: bar.update(round(share * total) - bar.n)


@contextlib.contextmanager
def running_count(title: str, unit: str) -> Iterator[Callable[[int], None]]:
    """A function that shows how far work of unknown size has come: on a terminal, once it has taken a while."""
    started, bar = time.monotonic(), None

    def show(count: int) -> None:
        nonlocal bar
        if bar is not None:
            bar.update(count - bar.n)
        elif time.monotonic() - started >= PATIENCE and sys.stderr is not None and sys.stderr.isatty():
            from tqdm import tqdm

            bar = tqdm(desc=title, initial=count, unit=unit, unit_scale=True, leave=False)

    try:
        yield show
    finally:
        if bar is not None:
            bar.close()
