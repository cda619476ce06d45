"""Peak memory of this process and its workers."""

import contextlib
import threading
from collections.abc import Iterator
from types import SimpleNamespace

import psutil


def _in_use() -> float:
    """Gigabytes. Pages that forked workers share count once, where the system tells."""
    total, parent = 0, psutil.Process()
    for process in (parent, *parent.children(recursive=True)):
        with contextlib.suppress(psutil.Error):
            info = process.memory_full_info()
            total += getattr(info, "pss", info.rss)
    return total / 1e9


@contextlib.contextmanager
def peak_memory() -> Iterator[SimpleNamespace]:
    """Its `gb` is the most seen, at two looks a second."""
    peak, done = SimpleNamespace(gb=_in_use()), threading.Event()

    def watch() -> None:
        while not done.wait(0.5):
            peak.gb = max(peak.gb, _in_use())

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield peak
    finally:
        done.set()
        peak.gb = max(peak.gb, _in_use())
