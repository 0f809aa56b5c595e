"""Breaks each constant, operator and step of the paper's code and the privacy code, in turn.

PYTHONPATH=tests:. python -m mutation FOLDER [--in PART] [--seconds S] [--workers N] [--only TEXT]
    [pytest's arguments]

It keeps its progress in FOLDER. Every mutant is compiled in once, behind a switch. Each is then
turned on in a fork, under the tests that reach it, likeliest first, for up to S seconds of them. It
lists the mutants that no test has caught and that survivors.toml does not explain. A further run
tries other tests on those that are left.

A PART is a folder or a file of the package, or `cpp`, which needs CMake and pybind11. `--in` may be
repeated. In privacy/stability, the SQL within strings is mutated too.
"""

import argparse
import builtins
import ctypes
import hashlib
import importlib
import importlib.machinery
import importlib.util
import itertools
import json
import os
import resource
import signal
import sys
import time
import tomllib
from collections import Counter, defaultdict
from contextlib import suppress
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

from mutation import in_python

ROOT = Path(__file__).resolve().parents[2]
CPP = ["cpp/paper/*", "cpp/noise/*", "cpp/linalg/square_root.hpp", "cpp/walks/triplet.cpp"]
PARTS = ["cpp", "privacy", "store/journal.py", "paper.py", "factorization/proved.py", "smalldata"]
WRITES_SQL = "privacy/stability/"


class Switches:
    """It must be made before gammatwo is imported."""

    def __init__(self, folder, parts):
        self.mutants, self.paths, self.code, self.constants = [], {}, {}, {}
        self.on, self.reached = ctypes.c_int(-1), (ctypes.c_ubyte * (1 << 14))()
        if "cpp" in parts:
            self._build_core(folder)
        package = ROOT / "python/gammatwo"
        for path in sorted(package.rglob("*.py")):
            short = path.relative_to(package)
            if path.stem != "__init__" and any(map(short.is_relative_to, parts)):
                name = ".".join(["gammatwo", *short.with_suffix("").parts])
                self.paths[name] = path
                self.code[name], self.constants[name] = in_python.compiled(
                    path, str(short), self.mutants, short.is_relative_to(WRITES_SQL)
                )
        builtins.mutant_is_on = self.is_on
        sys.meta_path.insert(0, self)

    def _build_core(self, folder):
        from mutation import in_cpp

        names = {str(path.relative_to(ROOT)) for each in CPP for path in ROOT.glob(each)}
        core, self.mutants = in_cpp.built(ROOT, names, folder)
        library = ctypes.CDLL(core)
        self.on = ctypes.c_int.in_dll(library, "mutant_on")
        self.reached = type(self.reached).in_dll(library, "mutants_reached")
        self.paths["gammatwo._core_baseline"] = core
        os.environ["GAMMATWO_CORE"] = "baseline"

    def set_constants(self):
        """They were set at import, before any switch was on."""
        for name in self.constants.keys() & sys.modules.keys():
            exec(self.constants[name], vars(sys.modules[name]))

    def is_on(self, mutant):
        self.reached[mutant] = 1
        return mutant == self.on.value

    def find_spec(self, name, *_):
        if name not in self.paths:
            return None
        spec = importlib.util.spec_from_file_location(name, self.paths[name])
        if name in self.code:
            spec.loader.get_code = lambda _: self.code[name]
        return spec


def in_forks(jobs, work, path, workers):
    """Each job's process appends its own line to `path`. Yields each job with its exit code."""
    running, jobs = {}, list(jobs)[::-1]
    while jobs or running:
        if len(running) == workers or not jobs:
            pid, status = os.wait()
            with suppress(ProcessLookupError):
                os.killpg(pid, signal.SIGKILL)  # any forks of its own
            yield running.pop(pid), os.waitstatus_to_exitcode(status)
        elif pid := os.fork():
            running[pid] = jobs.pop()
        else:
            try:
                os.setpgid(0, 0)
                os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
                os.dup2(1, 2)
                resource.setrlimit(resource.RLIMIT_DATA, (8 << 30, 8 << 30))
                with path.open("a") as file:
                    work(jobs[-1], lambda *line: print(json.dumps(line), file=file, flush=True))
                os._exit(0)
            finally:
                os._exit(1)


def lines_of(path):
    return list(map(json.loads, path.read_text().splitlines())) if path.exists() else []


def passes(item, seconds):
    """A test that hangs ends the process, as a crash does."""
    signal.alarm(int(seconds))
    return not any(report.failed for report in runtestprotocol(item, log=False))


def report(mutants, reached, caught):
    """A switch in C++ that is never reached lies between arrays, or in another system's code."""
    reasons = tomllib.loads(Path(__file__).with_name("survivors.toml").read_text())
    counts = Counter()
    for at, mutant in enumerate(mutants):
        file, line = mutant.split(":", 1)
        kinds = ["caught"] * (mutant in caught)
        kinds += ["no mutant"] * (at not in reached and file.startswith("cpp/"))
        for kind, listed in reasons.items():
            kinds += [kind for end, part, _ in listed if file.endswith(end) and part in line]
        counts[kinds[0] if kinds else "unexplained"] += 1
        if not kinds:
            print(mutant)
    print(dict(counts))


class Campaign:
    def __init__(self, switches, folder, seconds, only, workers):
        self.switches, self.folder, self.seconds, self.only = switches, folder, seconds, only
        self.workers = workers

    def reach(self, items):
        """Gives each test that passes as it is, with its time and the mutants it reaches."""
        switches, digest = self.switches, hashlib.md5(str(self.switches.mutants).encode())
        path = self.folder / f"reach-{digest.hexdigest()}"

        def work(name, write):
            ctypes.memset(switches.reached, 0, len(switches.reached))
            switches.set_constants()
            start, has_passed = time.time(), passes(items[name], 300)
            reached = [at for at, flag in enumerate(switches.reached) if flag]
            write(name, has_passed, time.time() - start, reached)

        list(
            in_forks(
                sorted(items.keys() - {line[0] for line in lines_of(path)}),
                work,
                path,
                self.workers,
            )
        )
        lines = [line for line in lines_of(path) if line[0] in items]
        print("Failing with no mutant:", [name for name, has_passed, *_ in lines if not has_passed])
        return {name: (seconds, set(reached)) for name, passed, seconds, reached in lines if passed}

    def pytest_runtestloop(self, session):
        for name in ("scipy.stats", "scipy.linalg", "gammatwo.api.table_session", "pyarrow"):
            importlib.import_module(name)
        items, mutants = {item.nodeid: item for item in session.items}, self.switches.mutants
        tests, path = self.reach(items), self.folder / "outcomes"
        outcomes = lines_of(path)
        tried = {(mutant, test) for mutant, test, _ in outcomes}
        caught = {mutant for mutant, _, has_passed in outcomes if not has_passed}

        nearby = Counter((m.split(":")[0], x) for m, x, has_passed in outcomes if not has_passed)
        cases = defaultdict(lambda: itertools.count(1))
        ranks = {x: next(cases[x.split("[")[0]]) for x in sorted(tests)}

        def promise(test, mutant):
            """A quick test of little code comes first, if it is a first case or caught some."""
            seconds, reached = tests[test]
            wins = nearby[mutant.split(":")[0], test]
            return (0.02 + seconds) * len(reached) * ranks[test] / (1 + min(wins, 3))

        def work(at, write):
            self.switches.on.value, left = at, self.seconds
            self.switches.set_constants()
            names = [x for x in tests if at in tests[x][1] and (mutants[at], x) not in tried]
            for name in sorted(names, key=lambda x: promise(x, mutants[at])):
                if (seconds := tests[name][0]) <= left:
                    left -= seconds
                    write(mutants[at], name, has_passed := passes(items[name], 4 + 4 * seconds))
                    if not has_passed:
                        return

        reached = set().union(*(reached for _, reached in tests.values()))
        jobs = [
            at for at in sorted(reached) if mutants[at] not in caught and self.only in mutants[at]
        ]
        for at, code in in_forks(jobs, work, path, self.workers):
            if code:
                with path.open("a") as file:
                    print(json.dumps([mutants[at], "a crash or a hang", False]), file=file)
        report(mutants, reached, {mutant for mutant, _, passed in lines_of(path) if not passed})
        return True


def main():
    parser = argparse.ArgumentParser(usage=__doc__, allow_abbrev=False)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--only", default="")
    parser.add_argument("--in", dest="parts", action="append")
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    given, rest = parser.parse_known_args()
    (folder := given.folder.resolve()).mkdir(exist_ok=True)
    switches = Switches(folder, given.parts or PARTS)
    campaign = Campaign(switches, folder, given.seconds, given.only, given.workers)
    os.environ["GAMMATWO_NO_SHRINKING"] = "1"
    return pytest.main(["-qsm", "", "-p", "no:xdist", "-p", "no:faulthandler", *rest], [campaign])


sys.exit(main())
