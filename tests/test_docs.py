import re
from importlib import import_module
from operator import attrgetter

import pytest

from support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text()], ids=lambda p: p.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for content, name in re.findall(r"```toml\n(# (\S+)\n.*?)```", page.read_text(), re.DOTALL):
        (tmp_path / name).write_text(content)
    exec("\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)), {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_tables_are_filled(page):
    for target in re.findall(r"\]\(([\w./-]+)[#)]", page.read_text()):
        assert (page.parent / target).exists()
    assert "-->\n<!-- end" not in page.read_text()


def test_the_functions_of_a_statements_path_are_where_the_architecture_page_says():
    page = (ROOT / "docs/architecture.md").read_text()
    steps = re.findall(r"^\| \d+ \| `([\w.]+)` \| `(\S+)\.py`", page, re.M)
    assert len(steps) == 12
    for name, path in steps:
        module = import_module("gammatwo." + path.removesuffix("/__init__").replace("/", "."))
        assert attrgetter(name)(module).__module__ == module.__name__


def test_the_architecture_page_lists_the_tree():
    listed = re.findall(
        r"^\| `((?:cpp|python)/\S+)/`", (ROOT / "docs/architecture.md").read_text(), re.M
    )
    folders = [*(ROOT / "cpp").iterdir(), *(p.parent for p in ROOT.glob("python/*/*/__init__.py"))]
    assert sorted(listed) == sorted(str(folder.relative_to(ROOT)) for folder in folders)
