"""The page, once warm: the elapsed time from the click on Analyse to the first answer."""

import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from typing import Any

from benchmarks.timing import ROOT, Ratio

_WARMING_SECONDS = 15


def _wait(page: Any, address: str, example: str) -> float:
    page.goto(address)
    page.click(f"button[value={example}]")
    page.wait_for_selector("#analyse")
    started = time.perf_counter()
    page.click("#analyse")
    page.wait_for_selector(".answer", timeout=0)
    waited = time.perf_counter() - started
    page.wait_for_selector("[data-state=finished]", state="attached", timeout=0)
    return waited


def run() -> Iterator[Ratio | str]:
    from playwright.sync_api import sync_playwright

    if (browser := shutil.which("chromium")) is None:
        yield "Skipped: it needs Chromium."
        return
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        line = [sys.executable, "-m", "comparisons.cli", "app", "--no-browser", "--folder", folder]
        with subprocess.Popen(line, stdout=subprocess.PIPE, text=True, cwd=ROOT) as server:
            try:
                assert server.stdout is not None
                address = server.stdout.readline().strip()
                page = driver.chromium.launch(executable_path=browser).new_page()
                time.sleep(_WARMING_SECONDS)
                for example in ("coop", "gagurine"):
                    waits = sorted(_wait(page, address, example) for _ in range(3))
                    detail = f"from {waits[0]:.2f} to {waits[-1]:.2f}"
                    yield Ratio(f"{example}: seconds", statistics.median(waits), 3, detail, True)
            finally:
                server.terminate()
