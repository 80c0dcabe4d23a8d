import csv
import functools
import http.server
import os
import shutil
import subprocess
import threading
from types import SimpleNamespace

import pytest

import comparisons
import frequentist
from bayesmodels import api
from comparisons.cli.options import RunFlags
from comparisons.cli.running import Run
from comparisons.pairs import Pair
from heterofit import InputError
from tests.support import LABS, command, simulated_labs, stored

BROWSER = next(
    filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
)
MARKUP = '<img src="/probe" onerror="document.title=1"><b>Lab</b>'


def analyse(folder, *flags):
    names = {"Lab1": MARKUP, "Lab2": "=1+1", "Lab3": r"$\bad{$"}
    data = simulated_labs([0.1, 0.1, 0.5, 0.5]).replace(names)
    data.assign(y=data.y.mask(data.index == 30)).to_csv(folder / "labs.csv", index=False)
    options = "--formula", LABS, "--engine", "frequentist", "--out", folder / "out"
    return command("variance", folder / "labs.csv", *options, *flags)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    assert analyse(folder).returncode == 0
    return folder / "out"


def test_the_folder_has_the_page_the_tables_and_the_fit(out):
    page = (out / "report.html").read_text(encoding="utf-8")
    for words in (
        "2 groups by consistency",
        "data row 31",
        "--engine frequentist",
        "frequentist.fit(model",
    ):
        assert words in page
    assert MARKUP not in page
    with open(out / "frequentist_units.csv", encoding="utf-8-sig") as file:
        assert {"'=1+1", MARKUP} < {row[0] for row in csv.reader(file)}
    assert frequentist.load(out / "frequentist.heterofit").labels["=1+1"] == 1


@pytest.mark.skipif(
    BROWSER is None and not os.environ.get("HETEROFIT_NEEDS_BROWSER"), reason="no browser"
)
def test_in_a_browser_markup_stays_text_and_nothing_is_requested(out, tmp_path):
    requests = []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *_):
            requests.append(self.path)

    def rendered(name):
        flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
        flags += (
            f" disable-component-update disable-sync dump-dom user-data-dir={tmp_path / 'profile'}"
        )
        flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
        local = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        line = [
            BROWSER,
            *(f"--{flag}" for flag in flags.split()),
            local,
            f"http://127.0.0.1:{server.server_port}/{name}",
        ]
        return subprocess.run(
            line, capture_output=True, encoding="utf-8", timeout=120, check=True
        ).stdout

    # Without its security policy too, which would otherwise hide a request that the page tried.
    page = (out / "report.html").read_text(encoding="utf-8")
    (tmp_path / "report.html").write_text(
        page.replace("Content-Security-Policy", "x"), encoding="utf-8"
    )
    (tmp_path / "control.html").write_text(MARKUP)
    with http.server.ThreadingHTTPServer(
        ("127.0.0.1", 0), functools.partial(Handler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            dom, asked = rendered("report.html"), list(requests)
            rendered("control.html")
        finally:
            server.shutdown()
    assert asked == ["/report.html"]
    assert "/probe" in requests
    assert "&lt;b&gt;Lab&lt;/b&gt;" in dom
    assert "<b>" not in dom
    assert not any(mark in dom for mark in ("http:", "https:", "url(", "<script"))


@pytest.mark.usefixtures("one_plot")
def test_earlier_output_is_replaced_only_when_asked(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "notes.txt").write_text("mine")
    refused = analyse(tmp_path)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "--overwrite" in refused.stderr
    assert analyse(tmp_path, "--overwrite").returncode == 0
    assert analyse(tmp_path, "--overwrite", "--method", "icl").returncode == 0
    names = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"notes.txt", "criterion.png"} < names
    assert "path.png" not in names


@pytest.mark.usefixtures("one_plot")
def test_the_frequentist_fit_is_kept_if_sampling_is_interrupted(coop_fit, tmp_path, monkeypatch):
    def interrupted(*_, **__):
        assert (tmp_path / "frequentist.heterofit").exists()  # so even a kill would not lose it
        raise KeyboardInterrupt

    monkeypatch.setattr(api, "fit_quietly", interrupted)
    with pytest.raises(SystemExit, match="130"):
        Run(RunFlags(out=tmp_path)).analyse(coop_fit.model, {}, {})
    assert frequentist.load(tmp_path / "frequentist.heterofit").loglik == coop_fit.loglik
    assert (tmp_path / "report.html").exists()


@pytest.mark.parametrize("kind", ["variance", "growth", "ordinal"])
def test_to_html_shows_both_engines_and_does_not_overwrite(kind, tmp_path):
    comparison = comparisons.compare(*stored(kind))
    comparison.to_html(path := tmp_path / "page.html")
    for words in (
        "Both sets of estimates",
        "Not converged",
        "so this is provisional" if kind == "variance" else "One of the two fits did not converge",
        "bayesmodels.fit(model",
        "data:image/png",
    ):
        assert words in path.read_text(encoding="utf-8")
    with pytest.raises(InputError, match="overwrite=True"):
        comparison.to_html(path)


@pytest.mark.parametrize(("outside", "words"), [(1, "on 1 of 40 terms"), (9, "not confirm")])
def test_the_caveat_says_if_only_a_few_terms_differ(outside, words):
    done = SimpleNamespace(converged=True)
    pair = SimpleNamespace(
        agrees=False, fit=done, posterior=done, outside=range(outside), table=range(40)
    )
    assert words in Pair.caveat(pair)
