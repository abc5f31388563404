"""Pages in headless Chromium."""

import html
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--host-resolver-rules=MAP * ~NOTFOUND"),
)
# What the browser made of the page. It is added to a copy, since our pages have no script.
PROBE = """<script>addEventListener("load", () => {
  const all = selector => [...document.querySelectorAll(selector)];
  const unfolded = document.body.innerText;
  for (const each of all("details")) each.open = true;
  document.body.dataset.found = JSON.stringify({
    unfolded,
    text: document.body.innerText,
    headings: all("h1, h2").map(each => each.innerText),
    tags: [...new Set(all("body *").map(each => each.localName))],
    links: all("[src], [href]").length + performance.getEntriesByType("resource").length,
    cut_off: all("html, section").filter(each => each.scrollWidth > each.clientWidth).map(each => each.id),
    bars: all(".bar span").map(each => each.offsetWidth / each.parentNode.offsetWidth),
    drawings: all("svg").map(each => each.getBBox().width),
  });
})</script>"""


def _chromium(page, *flags):
    if sys.platform != "linux":
        pytest.skip("it uses Debian's package of Chromium")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        own = [f"--user-data-dir={folder}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
        command = ["chromium", *FLAGS, *own, *flags, page.as_uri()]
        return subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout


def rendered(page, width=1100):
    """The page by itself in an empty folder, as whoever it is sent to has it."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / "page.html"
        copy.write_text(page.read_text().replace("</head>", f"{PROBE}</head>"))
        dom = _chromium(copy, "--dump-dom", f"--window-size={width},900")
    return json.loads(html.unescape(re.search(r'data-found="([^"]*)"', dom)[1]))


def printed_pages(page):
    pdf = page.with_suffix(".pdf")
    _chromium(page, f"--print-to-pdf={pdf}")
    return len(re.findall(rb"/Type\s*/Page\b", pdf.read_bytes()))
