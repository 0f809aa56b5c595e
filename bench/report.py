"""Timing, and tables that go to the terminal and, with --write, between markers in the docs."""

import re
import resource
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

from rich.console import Console
from rich.progress import track

ROOT = Path(__file__).resolve().parent.parent
Item = TypeVar("Item")


def writing() -> bool:
    return "--write" in sys.argv


def progress(items: Iterable[Item], description: str) -> Iterable[Item]:
    console = Console(stderr=True)
    return track(
        items, description, console=console, transient=True, disable=not console.is_terminal
    )


def table(name: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Floats get two decimals."""
    lines = [header, ["---"] * len(header), *rows]
    cells = [[f"{c:.2f}" if isinstance(c, float) else str(c) for c in line] for line in lines]
    text = "\n".join("| " + " | ".join(line) + " |" for line in cells)
    print(f"\n{name}\n\n{text}", flush=True)
    if writing():
        pattern = re.compile(f"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
        for page in (ROOT / "docs").glob("*.md"):
            page.write_text(pattern.sub(lambda m: f"{m[1]}{text}\n{m[2]}", page.read_text()))


def seconds(work: Callable[[], object], repeats: int = 1, calls: int = 1) -> float:
    """The time of one call, in the best of `repeats` runs of `calls` calls."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        for _ in range(calls):
            work()
        best = min(best, (time.perf_counter() - start) / calls)
    return best


def duration(value: float) -> str:
    for unit, scale in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if value >= scale:
            return f"{value / scale:.3g} {unit}" if value < 1000 else f"{value:,.0f} s"
    return f"{value / 1e-9:.3g} ns"


def peak_megabytes() -> int:
    """Of this process so far. On Linux, getrusage would count the peak of its parent too."""
    status = Path("/proc/self/status")
    if status.exists() and (found := re.search(r"VmHWM:\s*(\d+)", status.read_text())):
        return int(found[1]) * 1024 // 10**6
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit // 10**6
