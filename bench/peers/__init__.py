"""Runs a peer in an environment of its own, since the peers' pins conflict."""

import json
import os
import subprocess
import venv
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
REQUIREMENTS = {
    "opendp": ["opendp[polars]"],
    "smartnoise": ["smartnoise-sql", "opendp<0.15", "pandas<3"],
}


def run(peer: str, task: dict[str, Any]) -> Any:
    folder = HERE.parent / ".cache" / peer
    if not (folder / "ready").exists():
        venv.create(folder, with_pip=True)
        subprocess.run([folder / "bin/pip", "install", "-q", *REQUIREMENTS[peer]], check=True)
        (folder / "ready").touch()
    one_thread = dict.fromkeys(["POLARS_MAX_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    done = subprocess.run(
        [folder / "bin/python", HERE / f"with_{peer}.py"],
        input=json.dumps(task),
        stdout=subprocess.PIPE,
        env=os.environ | one_thread,
        text=True,
        check=True,
    )
    return json.loads(done.stdout)
