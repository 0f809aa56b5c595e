"""Every Python-level benchmark, each in a process of its own.

python -m bench [--write]
"""

import subprocess
import sys

for name in (
    "accuracy",
    "tables",
    "derived",
    "truth",
    "within",
    "growing",
    "scale",
    "speed",
    "versus",
    "service",
    "balancing",
    "trials",
    "paper",
    "smalldata",
):
    subprocess.run([sys.executable, "-m", f"bench.{name}", *sys.argv[1:]], check=True)
