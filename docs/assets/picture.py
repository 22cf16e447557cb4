"""Takes page.png: the shop's suites, run a few times and then with a bug in a setup."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.support.project import ROOT, Project

with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    project = Project(Path(folder))
    shutil.copytree(ROOT / "plans/shop", project.root / "shop")
    for _ in range(5):
        project.cli("test", "--parallel", "2")
    suite = (project.root / "shop/reports.scaf").read_text()
    project.write("shop/reports.scaf", suite.replace("= price_cents * 2", "= price * 2"))
    project.cli("test", "--parallel", "2", "--html", "run.html")
    browser = playwright.chromium.launch(
        executable_path=shutil.which("chromium"), args=["--disable-background-networking"]
    )
    page = browser.new_page(viewport={"width": 1440, "height": 1000})
    page.goto((project.root / "run.html").as_uri())
    page.wait_for_selector("#timeline rect")
    page.screenshot(path=ROOT / "docs/assets/page.png")
