"""The report, in headless Chromium."""

import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

from p4prism import Options, compile_plan, load_plan, trace_packets
from tests.support.commands import run
from tests.support.paths import TOPO

HOSTILE = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium or not (driver := shutil.which("chromedriver")):
        pytest.skip("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in (
        "headless=new",
        "no-sandbox",
        "window-size=1400,1800",
        "host-resolver-rules=MAP * ~NOTFOUND",
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        yield started


@pytest.fixture
def opened(browser, tmp_path):
    def open_report(*arguments):
        run("compile", *arguments, "-o", tmp_path / "plan.json")
        run("report", tmp_path / "plan.json", "-o", tmp_path / "report.html")
        assert not re.search(r"https?:|onerror", (tmp_path / "report.html").read_text())
        browser.get((tmp_path / "report.html").as_uri())
        WebDriverWait(browser, 60).until(lambda _: found(browser, "body[data-ready]"))
        return load_plan(tmp_path / "plan.json")

    yield open_report
    assert browser.get_log("browser") == []


def found(browser, selector):
    return browser.find_elements(By.CSS_SELECTOR, selector)


def texts(browser, selector):
    return [element.get_attribute("textContent") for element in found(browser, selector)]


def marked(browser):
    return {tip.rpartition(":")[0] for tip in texts(browser, "circle.marked title")}


def test_paths_search_and_clicks_with_a_switch_named_script(browser, opened, write):
    text = (
        (TOPO / "campus.yaml")
        .read_text()
        .replace("core", "<script>")
        .replace("students", f"'{HOSTILE}'")
    )
    plan = opened(write(text), TOPO / "campus.acl")
    rivals = [
        compile_plan(
            plan.topology.with_capacity(None), plan.policy, Options(strategy=strategy)
        ).largest_table
        for strategy in ("ingress", "palette")
    ]
    assert texts(browser, ".bar b") == list(
        map(str, [*rivals, plan.largest_table, plan.summary.lower_bound])
    )
    Select(found(browser, "#sender")[0]).select_by_visible_text(f"{HOSTILE} (10.0.3.0/24)")
    Select(found(browser, "#receiver")[0]).select_by_index(1)
    (trace,) = trace_packets(plan, ["tcp 10.0.3.5 10.0.2.65:22"])
    assert tuple(texts(browser, ".hop h3")) == trace.path == ("lab", "<script>", "datacentre")
    assert marked(browser) == set(trace.path)
    (path,) = plan.route(2, 1).paths
    assert texts(browser, ".hop .bits") == ["empty", path.bits]
    lines = texts(browser, ".hop td:first-child")
    assert str(trace.rule) in lines and "9" not in lines
    found(browser, "#search")[0].send_keys("DENY telnet")
    (row,) = found(browser, "#found tbody tr")
    row.click()
    holders = {
        name
        for name, t in zip(plan.tables, plan.switches, strict=True)
        if any(4 in e.rules for e in t.acl)
    }
    assert marked(browser) == holders != set()
    found(browser, "circle")[2].click()
    assert texts(browser, "#switch p")[0].startswith(
        f"<script> holds {plan.tables['<script>']} of 8"
    )
    assert not found(browser, "img")


def test_services_and_steering(browser, opened):
    plan = opened(TOPO / "campus.yaml", TOPO / "campus-services.yaml", TOPO / "campus.acl")
    assert texts(browser, "#services td").count("moved to") == len(plan.moves) > 0
    assert not found(browser, "#steering")[0].is_displayed()
    plan = opened(TOPO / "uplinks.yaml", "--demands", TOPO / "uplinks.csv")
    assert len(found(browser, "#steering tbody tr")) == plan.total_entries > 0
    assert f"{plan.steering.delivered_share:.2%}" in texts(browser, "#steering p")[0]


def test_a_map_and_long_lists(browser, opened, write):
    rules = "".join(f"access-list 1 permit host 10.0.{n}.1\n" for n in range(250))
    opened("sndlib/abilene", write(rules), "--backup")
    places = dict(zip(texts(browser, "#map text"), found(browser, "circle"), strict=True))
    assert (
        places["STTLng"].location["x"]
        < places["DNVRng"].location["x"]
        < places["NYCMng"].location["x"]
    )
    assert len(found(browser, "#found tbody tr")) == 100
    found(browser, "#found button")[0].click()
    assert len(found(browser, "#found tbody tr")) == 200
    before = texts(browser, ".hop h3")
    Select(found(browser, "#member")[0]).select_by_index(1)
    assert texts(browser, ".hop h3") != before
