"""The one setting of the compiled core."""

from gammatwo import _checks, _core


def set_threads(count: int) -> int:
    """Lets each large product use up to `count` threads, and returns the earlier limit.

    The default is 1, which suits a server that already runs a thread or a process on each core.
    """
    return _core.set_threads(_checks.whole_number("count", count, 1, 1024))
