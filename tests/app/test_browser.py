"""The page in a real browser, against a real server and its workers."""

import io
import re
import shlex
import threading
import time
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import psutil
import pytest
from playwright.sync_api import expect, sync_playwright

import frequentist
from heterofit import datasets
from tests.app import serving
from tests.app.serving import WORDS, Server, words_of
from tests.findings.cases import slip
from tests.support import BROWSER, ITEMS, command, needs_browser
from tests.variance.rings import simulated_ring

pytestmark = [needs_browser, pytest.mark.usefixtures("one_plot")]
PATIENCE = 240_000
"""Milliseconds. On a new installation the first fits compile their kernels."""
expect.set_options(timeout=PATIENCE)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as driver:
        local = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        yield driver.chromium.launch(executable_path=BROWSER, args=[local])


@pytest.fixture
def page(browser):
    """As narrow as a telephone. A script's error or a request to anywhere else fails the test."""
    context, faults = browser.new_context(viewport={"width": 390, "height": 800}), []
    context.set_default_timeout(PATIENCE)
    context.on("weberror", lambda error: faults.append(error.error))
    context.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    context.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
    yield context.new_page()
    context.close()
    assert not faults


def upload(page, server, name, content):
    page.goto(server.address)
    page.set_input_files("#file", {"name": name, "mimeType": "text/plain", "buffer": content})
    page.wait_for_selector("#ask")


def fits_the_window(page):
    return page.evaluate("document.documentElement.scrollWidth <= innerWidth")


def analyse(page, engine="frequentist", **texts):
    page.evaluate("document.querySelectorAll('.fold').forEach(fold => fold.open = true)")
    page.select_option("#engine", engine)
    for name, text in texts.items():
        page.fill(f"#{name}", text)
    assert fits_the_window(page)
    page.click("#analyse")


def ended(page, state="finished"):
    page.wait_for_selector("#state:not([data-follow])", state="attached")
    assert page.get_attribute("#state", "data-state") == state, page.inner_text("#state")
    assert fits_the_window(page)


def downloaded(page, label):
    with page.expect_download() as started:
        page.get_by_role("link", name=label, exact=True).click()
    return started.value.path().read_bytes()


def by_the_command(question, name, content, flags, folder):
    (folder / name).write_bytes(content)
    run = command(question, folder / name, *flags, "--out", folder / "own")
    assert run.returncode == 0, run.stderr
    return words_of((folder / "own" / "report.html").read_text("utf-8"))


def test_a_ring_test_goes_from_a_messy_workbook_to_the_commands_report(page, server, tmp_path):
    upload(page, server, "round.xlsx", content := serving.ring_workbook())
    expect(page.locator("[data-field=sheet] .error")).to_contain_text("has tables on the sheets")
    page.select_option("#sheet", "Spring round")
    page.click("#read")
    expect(page.locator(".preview thead")).to_contain_text("numbers and text")
    analyse(page)
    expect(page.locator("[data-field=value] .error")).to_contain_text("'lost'")
    page.fill("#missing", "lost")
    page.click("#analyse")
    ended(page)
    flags = "--sheet", "Spring round", "--missing", "lost", "--engine", "frequentist"
    flags += "--value", "Result", "--lab", "Laboratory", "--material", "Sample", "--day", "Batch"
    theirs = by_the_command("variance", "round.xlsx", content, flags, tmp_path)
    assert words_of(downloaded(page, "Report").decode()) == theirs
    assert page.locator(".answer").inner_text().split()[:9] == theirs[theirs.index("Bias:") :][:9]
    ours, own = (
        pd.read_excel(file, "Precision", engine="openpyxl")
        for file in (io.BytesIO(downloaded(page, "Workbook")), tmp_path / "own" / "results.xlsx")
    )
    pd.testing.assert_frame_equal(ours, own)


def test_a_chart_does_with_both_engines_and_scores_a_child(page, server, tmp_path):
    upload(page, server, "kinder.csv", content := serving.children_file())
    expect(page.locator(".finding")).to_contain_text("is not UTF-8")
    page.fill("#missing", "-99")
    analyse(page, "", draws="200", chains="2")
    ended(page)
    expect(page.locator(".engines")).to_contain_text("The Bayesian fit")
    flags = "--value", "GAG (µg)", "--age", "Alter (Jahre)", "--missing", "-99"
    flags += "--draws", "200", "--chains", "2"
    theirs = by_the_command("growth", "kinder.csv", content, flags, tmp_path)
    assert words_of(downloaded(page, "Report").decode()) == theirs
    assert downloaded(page, "Chart as PDF").startswith(b"%PDF")

    (tmp_path / "fit").write_bytes(downloaded(page, "Frequentist fit"))
    child = {"Alter (Jahre)": [6], "GAG (µg)": [18]}
    z = frequentist.load(tmp_path / "fit").zscores(child).item()
    for name, (value,) in child.items():
        page.get_by_label(name).fill(str(value))
    page.select_option("#engine-one", "frequentist")
    page.keyboard.press("Enter")
    assert float(page.locator(".tiles dd").first.inner_text()) == pytest.approx(z, abs=0.005)
    assert page.locator("#scores img").evaluate("own => own.decode().then(() => own.naturalWidth)")
    assert fits_the_window(page)


@pytest.mark.usefixtures("full_search")
def test_a_survey_does_by_keyboard_and_what_is_downloaded_repeats_it(
    page, server, tmp_path, monkeypatch
):
    upload(page, server, "answers.csv", content := serving.survey_file())
    analyse(page, clusters="1-2")
    expect(page.locator("#levels-error")).to_contain_text("their order is not known")
    expect(page.locator("#levels-error")).to_be_focused()
    for label, key in (("Don't know means no answer", "Space"), ("Move Now and then up", "Enter")):
        page.get_by_label(label).press(key)
    page.locator("[name=items][value=q6]").press("Space")  # which must keep what was done
    page.locator("#clusters").press("Enter")
    ended(page)
    flags = "--items", "q1:q5", "--clusters", "1-2", "--missing", "Don't know"
    flags += "--levels", 'Hardly,Now and then,Mostly,"Yes, always"', "--engine", "frequentist"
    ours = words_of(downloaded(page, "Report").decode())
    theirs = by_the_command("ordinal", "answers.csv", content, flags, tmp_path)
    assert ours == theirs

    zipfile.ZipFile(io.BytesIO(downloaded(page, "Everything, with the data"))).extractall(tmp_path)
    monkeypatch.chdir(tmp_path)
    assert command(*shlex.split((tmp_path / "command.txt").read_text())[1:]).returncode == 0
    assert words_of((tmp_path / "repeated" / "report.html").read_text("utf-8")) == ours

    for item in ITEMS[:4]:
        page.get_by_label(item).select_option(label=WORDS[0])
    page.click("#score")
    fit = frequentist.load(tmp_path / "results" / "frequentist.heterofit")
    shares = fit.predict(dict.fromkeys(ITEMS[:4], WORDS[:1]) | {"q5": [None]}).iloc[0]
    cells = page.locator("#scores td")
    expect(cells).to_have_count(3)
    expect(page.locator(".tiles dd")).to_have_text(["2", f"{shares.max():.2f}"])
    assert list(map(float, cells.all_inner_texts())) == pytest.approx([2, *shares], rel=1e-3)


def test_a_remedy_takes_one_click_is_on_record_and_can_be_undone(page, server):
    upload(page, server, "slip.csv", slip().to_csv(index=False).encode())
    analyse(page)
    ended(page)
    first = page.url
    page.get_by_role("button", name="Leave out rows: 32").click()
    expect(page.locator(".steps")).to_contain_text("810.5")
    ended(page)
    assert "810.5" not in page.inner_text("#screen") and "71 rows" in page.inner_text("#screen")
    assert "--exclude-rows 32" in downloaded(page, "Command").decode()
    page.reload()
    page.get_by_role("button", name="Undo").click()
    expect(page.locator("#screen")).to_contain_text("810.5")
    assert page.url == first and not page.locator(".steps").count()


def start_endless(page, server, task, engine, **texts):
    upload(page, server, "gag.csv", datasets.gagurine().to_csv(index=False).encode())
    analyse(page, engine, **texts)
    page.wait_for_selector(f"#task:has-text('{task}') + progress[value]")


def test_cancelling_keeps_the_first_answer_and_leaves_another_tab_alone(page, server):
    start_endless(page, server, "Sampling", "", draws="400000", chains="1")
    other = page.context.new_page()
    upload(other, server, "gag.csv", simulated_ring().to_csv(index=False).encode())
    analyse(other)
    page.reload()
    page.click("#cancel")
    ended(page, "cancelled")
    ended(other)
    expect(page.locator(".answer")).to_contain_text("median GAG")
    expect(other.locator(".answer")).to_contain_text("Bias")
    assert "still running" not in (report := downloaded(page, "Report").decode())
    assert "was stopped" in report and not page.locator("#get-bayes\\.heterofit").count()


def gone(processes):
    def lives(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    for _ in range(600):
        if not any(map(lives, processes)):
            return True
        time.sleep(0.1)
    return False


def test_a_dead_worker_takes_nothing_down_and_a_restart_loses_nothing(page, tmp_path):
    with Server(tmp_path) as first:
        start_endless(page, first, "Bootstrap", "frequentist", bootstrap="100000")
        for worker in psutil.Process(first.process.pid).children():
            worker.kill()
        ended(page, "failed")
        expect(page.locator("#state")).to_contain_text("ended suddenly")
        page.click("#change")
        analyse(page, bootstrap="", title="Finished")
        ended(page)
        answer, report = page.inner_text(".answer"), downloaded(page, "Report")
        page.click("#change")
        analyse(page, bootstrap="100000", title="Cut short")
        page.wait_for_selector("progress[value]")
        workers = psutil.Process(first.process.pid).children(recursive=True)
        first.process.kill()
        expect(page.locator("#task")).to_contain_text("heterofit has stopped")
        assert workers and gone(workers)
    with Server(tmp_path, "--port", first.port) as second:
        assert second.port == first.port and page.goto(first.address).status == 403
        page.goto(second.address)
        expect(page.locator(".kept li")).to_contain_text(["interrupted", "Finished", "failed"])
        page.get_by_role("link", name="Finished").click()
        assert (page.inner_text(".answer"), downloaded(page, "Report")) == (answer, report)
        page.goto(second.address)
        page.get_by_text("Delete…").click()
        page.get_by_role("button", name="Delete this copy").click()
        expect(page.locator(".kept")).to_have_count(0)
    assert not list(tmp_path.iterdir())


def test_markup_in_any_name_stays_text(page, server):
    mark = "\"'><img src=x onerror=alert(1)>{{7*7}}"
    table = slip().drop(columns="x").replace({"L4": f"L4{mark}"})
    table = table.rename(columns={"y": f"y{mark}", "material": f"material{mark}"})

    def is_text(selector):
        expect(page.locator(selector).first).to_contain_text(mark)
        assert not page.locator("img[src=x], [onerror]").count()

    upload(page, server, f"{mark[1:]}.csv", table.to_csv(index=False).encode())
    expect(page.locator("h1")).to_have_text(f"{mark[1:]}.csv")
    is_text(".preview")
    page.select_option("#material", f"material{mark}")
    analyse(page, title=f"</title>{mark}", limits=mark)
    expect(page.locator("#limits-error")).to_contain_text("<img src=x")
    analyse(page, limits="")
    ended(page)
    assert page.title().startswith(f"</title>{mark}")
    is_text("h1")
    is_text(".findings li:has(button)")
    page.locator(".findings button").first.click()
    is_text(".steps")
    ended(page)
    page.click("#whole")
    is_text("h1")
    page.goto(server.address)
    is_text(".kept li")


def test_a_page_from_another_origin_can_do_nothing_even_with_the_token(page, server, tmp_path):
    (tmp_path / "index.html").write_text(
        f'<form method="post" action="{server.address}tables"><button name="example" value="coop">'
        f'</button></form><iframe src="{server.address}"></iframe>'
    )
    before = sorted(server.folder.iterdir())
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as foreign:
        threading.Thread(target=foreign.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{foreign.server_port}/")
        assert "example" not in page.frames[1].content()
        read = "address => fetch(address).then(own => own.text(), () => 'refused')"
        assert page.evaluate(read, server.address) == "refused"
        with page.expect_response(re.compile("tables$")) as answer:
            page.click("button")
        foreign.shutdown()
    assert answer.value.status == 403 and sorted(server.folder.iterdir()) == before


def test_a_dropped_file_is_read_and_one_too_large_is_refused_unsent(page, server):
    drop = """name => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File(["lab,y\\nA,1\\nB,2\\n"], name));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
    }"""
    page.goto(server.address)
    page.evaluate("Object.defineProperty(File.prototype, 'size', { value: 3e9 })")
    page.evaluate(drop, "huge.csv")
    expect(page.locator("#file-error")).to_contain_text("huge.csv has 3,000 megabytes")
    page.wait_for_load_state()
    page.evaluate(drop, "small.csv")
    expect(page.locator("h1")).to_have_text("small.csv")
