"""A progress bar on stderr, for work that turns out to be long."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(total: int, label: str, show: bool | None) -> Iterator[Callable[[int], object]]:
    """Yield a function that takes the number of steps just done.

    With `show` None the bar appears after two seconds, and only on a terminal.
    """
    if show is False:
        yield lambda steps: None
        return
    from tqdm import tqdm

    with tqdm(
        total=total,
        desc=label,
        delay=0 if show else 2,
        disable=False if show else None,
        leave=False,
    ) as bar:
        yield bar.update
