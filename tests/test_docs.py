"""The manual: its reference is that of today's code, and nothing leads to a page or a heading that is not there."""

import re
import subprocess
import sys
from collections import Counter

from support.commands import ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = [
    "api",
    "benchmarks",
    "cli",
    "compile",
    "core",
    "deploy",
    "firmware_bridge",
    "ingest",
    "profiles",
    "scripts",
    "train",
    "webapp",
]
TEXT = {".py", ".j2", ".c", ".h", ".cpp", ".js", ".html", ".toml", ".sh"}


def without_blocks(page):
    return re.sub(r"^ *```.*?^ *```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL | re.MULTILINE)


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", without_blocks(page), re.MULTILINE)
    names = Counter(re.sub(r"[^\w -]|\]\(.*?\)", "", each.lower()).replace(" ", "-") for each in headings)
    return {name + f"-{repeat}" * (repeat > 0) for name, count in names.items() for repeat in range(count)}


def leads_somewhere(page, anchor):
    return page.exists() and (not anchor or anchor in anchors(page))


def broken_links(page):
    text = re.sub(r"`[^`\n]*`", "", without_blocks(page))
    targets = re.findall(r"""(?:\]\(|^\[[^]\n]+\]: |(?:src|href)=")([^\s)"]+)""", text, re.MULTILINE)
    places = {each: each.partition("#") for each in targets if not re.match("[a-z]+:", each)}
    return [
        target
        for target, (path, _, anchor) in places.items()
        if not leads_somewhere(page.parent / path if path else page, anchor)
    ]


def test_the_reference_is_that_of_the_code():
    done = subprocess.run([sys.executable, ROOT / "scripts/reference", "--check"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_c_reference_declares_every_type_that_it_uses():
    code = "".join(re.findall(r"```c\n(.*?)```", (ROOT / "docs/reference/c.md").read_text(encoding="utf-8"), re.DOTALL))
    assert set(re.findall(r"\bmodel_\w+_t\b", code)) == set(re.findall(r"} (model_\w+_t);", code)) > {"model_bus_t"}


def test_every_link_leads_somewhere():
    assert [f"{page.relative_to(ROOT)}: {target}" for page in PAGES for target in broken_links(page)] == []


def test_broken_links_are_found(tmp_path):
    (page := tmp_path / "a.md").write_text(
        "# The `a.b` key\n[1](#the-ab-key) [2](a.md) [3](https://example.org) `[4](code.md)`\n```\n# Comment\n```\n"
        "[5](#comment) ![6](b.png) [7](a.md#gone)\n"
    )
    assert broken_links(page) == ["#comment", "b.png", "a.md#gone"]


def test_the_source_cites_only_pages_that_exist():
    files = [file for folder in SOURCES for file in (ROOT / folder).rglob("*") if file.suffix in TEXT]
    cited = {
        (str(file.relative_to(ROOT)), page, anchor)
        for file in (*files, ROOT / "Makefile", ROOT / "pyproject.toml")
        for page, anchor in re.findall(r"(?<![\w/])(docs/[\w/-]+\.md)(?:#([\w-]+))?", file.read_text(encoding="utf-8"))
    }
    assert cited
    assert sorted(each for each in cited if not leads_somewhere(ROOT / each[1], each[2])) == []
