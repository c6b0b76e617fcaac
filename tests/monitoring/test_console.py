import csv
import io
import re
import shutil
import sqlite3
from contextlib import closing, contextmanager
from functools import cache

import httpx
import pytest
from playwright.sync_api import expect, sync_playwright
from prometheus_client.parser import text_string_to_metric_families

from monitoring.alarms import health
from monitoring.console.passwords import hash_password
from monitoring.console.server import running_console
from monitoring.contract import Suggestion
from monitoring.store.events import record_suggestion
from tests.support.commands import cli, run_steps
from tests.support.desk import Desk
from tests.support.plants import faulty_data, write_plant

pytestmark = pytest.mark.server

HOSTILE = '=<img src=x onerror="window.injected=1">'
PASSWORD = "correct horse"
ADVICE = {
    "kind": "lance_tuning",
    "why": f"Retune {HOSTILE}",
    "responses": {"time_s": [0, 1], "plots": {"Level (mm)": [1, 2]}},
}


@cache
def users():
    return "".join(
        f'[console.users.{role}]\nrole = "{role}"\npassword_hash = "{hash_password(PASSWORD)}"\n'
        for role in ("operator", "viewer")
    )


@contextmanager
def console(folder, more="", store=""):
    data = faulty_data()[:1200].rename(columns={"PT2": HOSTILE})
    run_steps(plant := write_plant(folder, data, plant=store, monitor=f"[console]\nport = 0\n{more}"))
    desk = Desk(plant)
    with desk.store.writing() as connection:
        record_suggestion(connection, 1, Suggestion(desk.now_ns, ADVICE))
    with (
        running_console(desk.store, desk.plant.site, desk.plant.console, [], folder) as address,
        httpx.Client(base_url=address, trust_env=False, timeout=60) as client,
    ):
        yield client, desk


@pytest.fixture
def local(tmp_path):
    with console(tmp_path) as opened:
        yield opened


@pytest.fixture
def guarded(tmp_path):
    with console(tmp_path, users()) as opened:
        yield opened


def test_an_operator_works_in_a_browser(guarded):
    client, desk = guarded
    address, errors, requests = str(client.base_url).rstrip("/"), [], []
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium") or pytest.skip("Chromium is not installed")
        page = playwright.chromium.launch(executable_path=chromium).new_page(timezone_id="Asia/Tokyo")
        page.on("pageerror", lambda error: errors.append(error))
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        for typed, key in [("operator", "Tab"), (PASSWORD, "Enter")]:
            page.keyboard.type(typed)
            page.keyboard.press(key)
        card, state = page.locator("#alarm-1"), page.locator("#alarm-1 .state")
        expect(card).to_contain_text(HOSTILE)
        expect(card).to_contain_text("2026-02-02 02:4")
        card.get_by_label("Comment").fill(HOSTILE)
        desk.raise_alarm("newer")
        expect(page.locator("#alarm-2")).to_be_visible(timeout=30_000)
        expect(card.get_by_label("Comment")).to_be_focused()
        page.keyboard.press("Enter")
        expect(state).to_have_text("active, acknowledged")
        card.get_by_role("button", name="Undo").click()
        expect(state).to_have_text("active, unacknowledged")
        card.get_by_role("button", name="Shelve").click()
        expect(state).to_contain_text("shelved")
        card.get_by_role("link", name="drift").click()
        expect(page.locator("table")).to_contain_text(HOSTILE)

        page.goto(f"{address}/monitors/unit")
        page.wait_for_selector(".own .nsewdrag")
        box = page.locator(".own .nsewdrag").first.bounding_box()
        shown = (
            "[...document.querySelectorAll('.js-plotly-plot')].slice(0, 2).map(plot => plot.layout.xaxis.range.join())"
        )
        before = page.evaluate(shown)
        with page.expect_response(re.compile("trends")) as detail:
            page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + 50)
            page.mouse.down()
            page.mouse.move(box["x"] + 0.9 * box["width"], box["y"] + 50, steps=4)
            page.mouse.up()
        assert detail.value.ok
        assert page.evaluate(shown)[0] != before[0]

        page.get_by_role("link", name="Suggestions").click()
        page.get_by_role("link", name="Lance tuning").click()
        page.wait_for_selector(".main-svg")
        page.get_by_role("button", name="Dismiss").click()
        expect(page.locator(".state")).to_have_text("dismissed")
        page.set_viewport_size({"width": 375, "height": 700})
        for path in ("", "alarms", "alarms/1", "monitors/unit", "suggestions", "statistics"):
            page.goto(f"{address}/{path}")
            assert page.evaluate("[document.documentElement.scrollWidth, window.injected]") == [375, None], path
    assert errors == []
    assert all(url.startswith(address) for url in requests)


def test_the_first_page_says_when_the_job_has_stopped(local):
    client, desk = local
    assert ("STOPPED" in client.get("/").text, client.get("/health?job=1").status_code) == (False, 200)
    with desk.store.writing() as connection:
        health.beat(connection, health.JOB, desk.now_ns - 3600 * 10**9)
    assert "The job has stopped. It last ran 60 min ago" in client.get("/").text
    assert [client.get(path).status_code for path in ("/health", "/health?job=1")] == [200, 503]


def test_pages_answer_while_a_job_holds_the_store(local):
    client, desk = local
    with closing(sqlite3.connect(desk.plant.store_address)) as job:
        job.execute("BEGIN IMMEDIATE")
        job.execute("DELETE FROM alarms")
        for path in ("/", "/monitors/unit", "/alarms"):
            assert "unit, drift" in re.sub("<[^>]*>", "", client.get(path).text)


@pytest.fixture
def on_either_store(tmp_path, store_setting):
    with console(tmp_path, store=store_setting) as opened:
        yield opened


def test_the_json_interface_and_every_page(on_either_store):
    client, _ = on_either_store
    for path in ("", "alarms", "alarms/1", "alarms.csv", "monitors/unit", "suggestions", "figures", "metrics"):
        assert client.get(f"/{path}").status_code == 200
    assert (
        client.post("/api/alarms/1/shelve", json={"until": "1h", "comment": "why"}).json()["actions"][0]["comment"]
        == "why"
    )
    assert [each["shelved_until"] is not None for each in client.get("/api/alarms").json()] == [True]
    assert client.post("/api/suggestions/1/accept", json={}).json()["status"] == "accepted"
    assert client.get("/api/status").json()["monitors"][0]["state"] == "in alarm"
    assert "/api/figures" in client.get("/api/openapi.json").json()["paths"]
    counts = [
        len(client.get("/api/history", params=chosen).json())
        for chosen in ({"text": "IMG"}, {"text": "%_%"}, {"priority": "low"}, {"to": "2026-02-02"})
    ]
    assert counts == [1, 0, 0, 0]


def test_figures_count_floods_standing_alarms_and_offenders(local):
    client, desk = local
    desk.now_ns -= desk.now_ns % (600 * 10**9)
    for _ in range(12):
        desk.raise_alarm("jumpy", "low")
        desk.clear("jumpy")
    figures = client.get("/api/figures?days=1").json()
    assert ([each["alarms"] for each in figures["floods"]], figures["per_hour"]) == ([12], pytest.approx(0.5, rel=0.02))
    assert figures["worst"] == [{"monitor": "unit", "name": "jumpy", "alarms": 12, "chattering": 10}]
    assert [each["name"] for each in figures["standing"]] == ["drift"]


def test_exports_and_metrics_keep_text_as_text(tmp_path):
    with console(tmp_path, '[sources."a\\"b\\nc"]\nkind = "files"\npath = "exports/*.csv"') as (client, desk):
        desk.raise_alarm("@cmd", message="=1+1\nx")
        row = next(csv.DictReader(io.StringIO(client.get("/alarms.csv").text)))
        assert (row["name"], row["message"]) == ("'@cmd", "'=1+1\nx")
        samples = [
            sample
            for family in text_string_to_metric_families(client.get("/metrics").text)
            for sample in family.samples
        ]
    assert {"source": 'a"b\nc'} in [sample.labels for sample in samples]
    assert sum(sample.value for sample in samples if sample.name == "plantwatch_alarms_active") == 2


@pytest.mark.parametrize(
    ("path", "request_parts", "status"),
    [
        ("/api/alarms/1/acknowledge", {"json": {}, "headers": {"Origin": "http://other.example"}}, 403),
        ("/api/alarms/1/acknowledge", {"json": {}, "headers": {"Sec-Fetch-Site": "same-site"}}, 403),
        ("/api/alarms/1/acknowledge", {"json": {}, "headers": {"Host": "rebound.example"}}, 403),
        ("/api/alarms/1/acknowledge", {"content": "{}", "headers": {"Content-Type": "text/plain"}}, 415),
        ("/api/alarms/1/acknowledge", {"json": {"comment": "x" * 70_000}}, 413),
        ("/alarms", {"data": {"action": "acknowledge", "numbers": "1"}}, 403),
        (f"/api/alarms/{10**25}/acknowledge", {"json": {}}, 404),
    ],
)
def test_requests_that_must_change_nothing(local, path, request_parts, status):
    assert local[0].post(path, **request_parts).status_code == status
    assert local[0].get("/api/alarms/1").json()["actions"] == []


def test_bad_addresses_get_a_reason(local, monkeypatch):
    monkeypatch.setattr("monitoring.report.charts.MOST_ROWS_DRAWN", 100)
    for path, cause in {
        "/monitors/unit?from=1950-01-01": "ten years",
        "/monitors/unit?last=30d": "limit of 100 rows",
        "/monitors/unti": "Did you mean",
        "/alarms?from=soon": "not a date",
        "/alarms?page=0": "page",
        "/figures?days=9999": "limit of 366",
        "/static/settings.py": "no such file",
    }.items():
        response = local[0].get(path)
        assert (response.status_code // 100, cause in response.text) == (4, True), path


def test_strangers_see_nothing_and_viewers_cannot_act(guarded):
    client, _ = guarded
    assert [client.get(path).status_code for path in ("/", "/alarms.csv", "/api/alarms", "/metrics", "/health")] == [
        303,
        303,
        401,
        401,
        200,
    ]
    assert [
        client.post("/api/alarms/1/acknowledge", json={}, auth=(name, PASSWORD)).status_code
        for name in ("viewer", "operator")
    ] == [403, 200]
    response = client.post("/login", data={"name": "viewer", "password": PASSWORD, "back": "//other.example"})
    assert (response.headers["location"], "HttpOnly" in response.headers["set-cookie"]) == ("/", True)
    assert "Undo" not in client.get("/").text
    assert client.post("/alarms", data={"action": "unacknowledge", "numbers": "1"}).status_code == 403
    cookies = dict(client.cookies)
    client.post("/logout")
    client.cookies.update(cookies)
    assert client.get("/").status_code == 303


def test_failed_logins_are_slowed(guarded):
    codes = [guarded[0].post("/login", data={"name": "operator", "password": "guess"}).status_code for _ in range(8)]
    assert codes[:3] == [401] * 3
    assert codes.count(429) >= 3


def test_it_refuses_another_address_without_credentials_and_a_plain_password(tmp_path):
    assert "without credentials" in cli("console", write_plant(tmp_path), "--host", "0.0.0.0", status=2).stderr
    error = cli(
        "console", write_plant(tmp_path, monitor='[console.users.a]\npassword_hash = "s3cret"'), status=2
    ).stderr
    assert ("plantwatch password" in error, "s3cret" in error) == (True, False)
