"""From a dropped file to its report in Chromium, in a fresh app, with no pause to read."""

import shutil
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

from benchmarks.app.running import cpu_seconds, running
from benchmarks.tables import markdown

CLICKS = ("#confirm", "#table-next", "#check-next", "#make")


def to_the_report(file: Path) -> str:
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        return f"{file.name} is left out: it needs chromium on the path."
    with running() as (address, app), sync_playwright() as playwright:
        page, errors = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.set_default_timeout(600_000)
        for event in ("console", "pageerror"):
            page.on(event, lambda error: errors.append(error))
        page.goto(address)
        page.wait_for_selector("#choose")
        started = time.perf_counter()
        page.set_input_files("#file", file)
        for control in CLICKS:
            if control == "#check-next":
                page.wait_for_selector("#check-counts table")
            page.click(control)
        page.frame_locator("iframe").locator("body.live #finding").wait_for()
        row = [f"`{file.name}`", len(CLICKS), f"{time.perf_counter() - started:.1f} s", f"{cpu_seconds(app):.1f} s"]
    return markdown(("From the drop to the report", "Clicks", "Time", "CPU", "Console errors"), [[*row, len(errors)]])
