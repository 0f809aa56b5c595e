"""Builds a core that holds every mutant of some C++ files, each behind a switch."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pybind11

NUMBER = r"(?<![\w.\[])(?:0x1p-?\d+|\d+\.?\d*(?:e-?\d+)?)(?![\w.>\]])"
OPERATOR = r"(?<=\S )(?:[-+*/<>]|[<>=!]=)(?= \S|$)"
TOKEN = re.compile(rf'//.*|"[^"]*"|({NUMBER})|({OPERATOR})')
STATEMENT = re.compile(
    r"\s{2,}(?:if \(|for \(|require|\+\+"
    r"|[a-z][\w.>-]*(?:\(.*\)|\[.*\])? [-+*/|<>]*= |[a-z][\w.:>-]*\()"
)
CONSTANT = re.compile(
    r"\s*constexpr (?:auto|double|std::u?int64_t|Unsigned128) (k\w+) = ([^;]*);(.*)"
)


def changed_number(text):
    if re.fullmatch(r"\d+", text):
        return str(int(text) + 1)
    return f"{text} * {1000 if re.search('[ep]-', text) else 1.25}"


def rewritten(text, name, mutants):
    """Appends a description of each mutant to `mutants`."""
    lines, is_inside = [], False
    for number, line in enumerate(text.splitlines(), 1):

        def new(what, number=number, line=line):
            mutants.append(f"{name}:{number}: {what} in `{line.strip()}`")
            return len(mutants) - 1

        def switched(match):
            token, where = match[0], f"at {match.start()}"
            if match[1]:
                at, other = new(f"{token} {where} changed"), changed_number(token)
                return f"(mutation::on({at}) ? {other} : {token})"
            return (
                f"{token} mutation::Switch{{{new(f'{token} {where}')}}} {token}"
                if match[2]
                else token
            )

        constant = CONSTANT.fullmatch(line)
        is_whole = line.rstrip().endswith(";") and line.count("(") == line.count(")")
        if constant and "<<" not in line and "~" not in line:
            changed = f"#define {constant[1]} ({TOKEN.sub(switched, constant[2])})"
        elif re.search(r"constexpr|^#|template|std::array<|= 0;$(?<=\) = 0;)|const = 0", line):
            changed = line
        elif is_whole and not is_inside and STATEMENT.match(line) and "return {" not in line:
            changed = f"if (!mutation::on({new('dropped')})) {TOKEN.sub(switched, line)}"
        else:
            changed = TOKEN.sub(switched, line)
        is_inside = bool(line.strip()) and not re.search(r"[;{}:]\s*(//.*)?$|^\s*//", line)
        lines.append(changed)
    return "\n".join(lines) + "\n"


def built(root, names, folder):
    """The path of the core, and its mutants."""
    mutants, copy = [], folder / "source"
    for path in [root / "CMakeLists.txt", *root.glob("cpp/**/*.?pp")]:
        name, text = str(path.relative_to(root)), path.read_text()
        if name in names:
            text = rewritten(text, name, mutants)
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        if not (copy / name).exists() or (copy / name).read_text() != text:
            (copy / name).write_text(text)
    if not (copy / "third_party").exists():
        (copy / "third_party").symlink_to(root / "third_party")
    header, build = Path(__file__).with_name("switches.hpp"), folder / "build"
    options = {
        "CMAKE_BUILD_TYPE": "None",
        "CMAKE_CXX_FLAGS": f"-O1 -DNDEBUG -w -fpermissive -include {header}",
        "GAMMATWO_CORES": "baseline",
        "pybind11_DIR": pybind11.get_cmake_dir(),
        "Python_EXECUTABLE": sys.executable,
    }
    cmake = shutil.which("cmake") or "cmake"
    given = [f"-D{name}={value}" for name, value in options.items()]
    subprocess.run([cmake, "-S", copy, "-B", build, *given], check=True, stdout=subprocess.DEVNULL)
    subprocess.run([cmake, "--build", build, "-j", "2"], check=True)
    return next(build.glob("_core_baseline*.so")), mutants
