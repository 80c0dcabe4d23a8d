"""Who is answered, and what becomes of a file."""

import http.client
import io
import re
import shutil
import socket
import sys

import psutil
import pytest

from comparisons.cli.app import shelf, views
from heterofit import limits
from tests.app.serving import Server
from tests.support import TESTS, command

pytestmark = pytest.mark.libraries


def status(server, path, method="GET", **headers):
    link = http.client.HTTPConnection("127.0.0.1", int(server.port), timeout=60)
    link.request(method, path, headers={name.replace("_", "-"): v for name, v in headers.items()})
    return link.getresponse().status


def test_it_listens_on_loopback_alone(server):
    sockets = psutil.Process(server.process.pid).net_connections()
    assert [own.laddr.ip for own in sockets if own.status == "LISTEN"] == ["127.0.0.1"]


def test_it_refuses_other_hosts_other_origins_and_requests_without_its_token(server):
    home = f"/{server.token}/"
    assert status(server, home, Origin=server.origin, Sec_Fetch_Site="same-origin") == 200
    assert status(server, home, Host=f"localhost:{server.port}") == 200
    assert status(server, f"{home}static/page.js") == 200
    for path in (
        "/",
        "/static/page.js",
        f"/{server.token[:-1]}/",
        f"/?token={server.token}",
        "/%ff/",
    ):
        assert status(server, path) == 403
    for headers in (
        {"Host": f"rebound.example:{server.port}"},
        {"Host": f"127.0.0.1.example:{server.port}"},
        {"Host": "127.0.0.1:1"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec_Fetch_Site": "same-site"},
    ):
        assert status(server, home, **headers) == 403
        assert status(server, f"{home}tables", "POST", **headers) == 403


def test_it_opens_the_address_that_it_prints_and_stops_cleanly(tmp_path, monkeypatch):
    (script := tmp_path / "browser.py").write_text("import sys; print(sys.argv[1])")
    monkeypatch.setenv("BROWSER", f'"{sys.executable}" "{script}" %s')
    with Server(tmp_path / "shelf", browse=True) as own:
        assert own.process.stdout.readline().strip() == own.address
        assert status(own, f"/{own.token}/") == 200
    assert own.process.returncode == 0


def test_a_port_in_use_and_a_missing_extra_are_named(tmp_path, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = command("app", "--port", taken.getsockname()[1], "--folder", tmp_path)
    assert run.returncode == 2 and "Choose another --port" in run.stderr
    monkeypatch.delitem(sys.modules, "comparisons.cli.app.server")
    monkeypatch.setitem(sys.modules, "waitress", None)
    run = command("app")
    assert run.returncode == 2 and "needs waitress" in run.stderr and '".[app]"' in run.stderr


@pytest.fixture
def client(tmp_path, monkeypatch):
    """Its quick work is done in this process."""
    desk = views.Desk(shelf.Shelf.at(tmp_path / "shelf"))
    monkeypatch.setattr(desk.readers, "call", lambda job: job())
    yield views.site(desk).test_client()
    desk.close()


def upload(client, name, content=b"lab,y\nA,1\nB,2\n"):
    return client.post("/tables", data={"file": (io.BytesIO(content), name)}, follow_redirects=True)


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("../../up.csv", "up.csv"),
        ("..", "table"),
        ("-", "-"),
        ("table.json", "table.json"),
        ("é" * 300 + ".csv", "é" * 98 + ".csv"),
    ],
    ids=range(5),
)
def test_a_files_name_cannot_lead_out_of_its_folder(client, tmp_path, name, kept):
    assert "2 rows and 2 columns" in upload(client, name).text
    (file,) = tmp_path.glob("**/data/*")
    assert file.name == kept and file.parents[2] == tmp_path / "shelf"


def test_an_upload_has_the_librarys_limits_and_messages(client, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FILE_MEGABYTES", limits.Limit(1, "megabytes", "Less."))
    for most in (views.MOST_BYTES, 10**6):
        client.application.config["MAX_CONTENT_LENGTH"] = most
        answer = upload(client, "big.csv", b"1,2\n" * 300_000)
        assert answer.status_code == 422 and "has 2 megabytes; the limit is 1." in answer.text
    assert not list((tmp_path / "shelf").iterdir())
    assert re.search("file-error.*as a workbook", upload(client, "a.xlsx", b"PK\x03\x04 no").text)
    assert "Choose a file" in client.post("/tables").text


def test_the_analyses_that_a_release_kept_open_and_score(client, tmp_path):
    shutil.copytree(TESTS / "saved" / "app-1", tmp_path / "shelf", dirs_exist_ok=True)
    (tmp_path / "shelf" / "20270101-000000-000000-abcd").mkdir()  # as a crash might leave
    (address,) = re.findall(r'href="(/tables/[\w-]+/[\w-]+)"', client.get("/").text)
    page = client.get(address).text
    assert 'data-state="finished"' in page and "The median GAG is" in page
    assert "Leave out rows: 3" in page and "--exclude-rows 3" in page
    scored = client.post(f"{address}/scores", data={"entry": ["6", "18"]}, follow_redirects=True)
    assert float(re.search(r"<dt>z</dt><dd>(.*?)<", scored.text)[1]) == pytest.approx(2.5, abs=0.05)
    assert client.get(f"{address}/files/frequentist.heterofit").status_code == 200
    for name in ("request.json", "..%2Frequest.json", "report.html"):
        assert client.get(f"{address}/files/{name}").status_code == 404
