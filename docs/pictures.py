"""Draw the README's pictures: the page, and the main plot of each of its three commands."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import bayesmodels
import comparisons
import frequentist
from heterofit import datasets


def save(figure: Figure, name: str, title: str) -> None:
    figure.set_size_inches(4.0, 3.5)
    figure.suptitle(title, x=0.01, ha="left", fontweight="bold", fontsize=12)
    figure.savefig(Path(__file__).parent / "images" / f"{name}.png", dpi=150)


def photograph_the_page() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
        line = [sys.executable, "-m", "comparisons.cli", "app", "--no-browser", "--folder", folder]
        with subprocess.Popen(line, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert server.stdout is not None
                browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1090, "height": 560})
                page.goto(server.stdout.readline().strip())
                page.click("button[value=coop]")
                page.click("#analyse")
                page.wait_for_selector("[data-state=finished]", state="attached", timeout=0)
                page.screenshot(path=Path(__file__).parent / "images" / "page.png")
            finally:
                server.terminate()


if __name__ == "__main__":
    photograph_the_page()
    labs = frequentist.ring_test(datasets.coop(), "Conc", "Lab", "Spc", "Bat").best
    both = comparisons.compare(labs, bayesmodels.fit(labs.model)).plot()
    for text in both.legends[0].get_texts():
        text.set_text(text.get_text().split()[0].capitalize())
    save(both, "labs", "Each lab's repeatability")
    chart = frequentist.reference_chart(datasets.gagurine(), "GAG", "Age").best
    save(chart.plot(), "chart", "Centiles of GAG in urine")
    classes = frequentist.latent_classes(datasets.bfi(), "E1:N5", range(2, 5)).best
    save(classes.plot("heatmap"), "survey", "Each cluster's mean answers")
