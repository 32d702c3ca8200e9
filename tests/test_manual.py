"""What holds for every page of the manual, and the examples that no other test runs."""

import os
import re
import subprocess
import sys
from pathlib import Path

from tvss.errors import Reason

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings}


def links(page):
    return [target for target in re.findall(r"\]\(([^)\s]+)\)", page.read_text()) if "://" not in target]


def test_every_link_leads_somewhere():
    broken = []
    for page in PAGES:
        for link in links(page):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {link}")
    assert broken == []


def test_the_readme_leads_to_every_page():
    assert {ROOT / link.partition("#")[0] for link in links(PAGES[0])} >= set(PAGES[1:])


def test_every_reason_is_explained_and_no_other():
    rows = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/reasons.md").read_text(), re.M)
    assert set(re.findall(r"`(\w+)`", " ".join(rows))) == {reason.value for reason in Reason}


def test_the_selftest_passes_on_the_bench_pages_veth_pair():
    [command] = re.findall(r"^    (unshare .*?)\n\n", (ROOT / "docs/bench.md").read_text(), re.M | re.S)
    env = {**os.environ, "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(command, shell=True, env=env, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stdout + done.stderr
    assert done.stdout.endswith("PASS\n")


def test_the_bench_pages_scapy_example_runs():
    [example] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/bench.md").read_text(), re.S)
    exec(example, {})
