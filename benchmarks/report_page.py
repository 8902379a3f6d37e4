"""The HTML report of a large grid: writing it, opening it in headless Chromium, and choosing users on its map."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from playwright.sync_api import sync_playwright

from benchmarks.measure import TRANSCOST, Row, fastest, run
from transcost import load_study

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
_DRAWN = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def rows(study: Path) -> Iterator[Row]:
    users = load_study(study).users["user_id"]
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        file = Path(scratch, "report.html")
        run(TRANSCOST, "run", study, "--month", "2026-01", "--warehouse", scratch)
        writing = run(TRANSCOST, "report", study, "--warehouse", scratch, "--output", file)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=_QUIET)
        page = browser.new_page(viewport={"width": 1440, "height": 900}, offline=True)
        start = time.perf_counter()
        page.goto(file.as_uri())
        page.wait_for_selector("body[data-ready]")
        opening_s = time.perf_counter() - start

        def choose(user: str) -> None:
            page.fill("#search", user)
            page.press("#search", "Enter")
            page.evaluate(_DRAWN)

        choosing_s = [fastest(lambda user=user: choose(user), 1) for user in users.gather_every(len(users) // 30)]
        megabytes = file.stat().st_size / 1e6
    yield Row(
        "Europe: a month's report",
        f"written in {writing}; {megabytes:.1f} MB; fully drawn in {opening_s:.1f} s; "
        f"a user is chosen in {median(choosing_s) * 1e3:.0f} ms, at worst {max(choosing_s) * 1e3:.0f}",
        "a user within 1 s",
        max(choosing_s) < 1,
    )
