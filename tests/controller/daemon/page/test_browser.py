"""The page in Chromium, on a real daemon."""

import re
import signal
import socket
from contextlib import closing
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from controller.daemon.config import PageConfig, load_config
from controller.daemon.monitoring.listener import Listener
from controller.daemon.page.api import Api
from controller.daemon.page.app import WebApp
from controller.daemon.page.recent import Recent
from tests.controller.daemon.running import ROOT, Daemon

HOSTILE = "<i>mast</i><img src=x onerror=alert(1)> &link=#%"
PLOTS = {"line": "polar", "grid": "heat map", "pair": "heat map", "unordered": "bars"}
BLOCKAGE = """
duration_s: 9
repeat: true
paths:
  - {azimuth_deg: 11, blockages: [{from_s: 3, until_s: 9, loss_db: 80}]}
  - {azimuth_deg: -38, loss_db: 12, blockages: [{from_s: 6, until_s: 9, loss_db: 80}]}
"""


@pytest.fixture(scope="module")
def served(browser, beamctl_path, tmp_path_factory):
    daemon = Daemon(beamctl_path, tmp_path_factory.mktemp("browser"))
    (daemon.folder / "beams.csv").write_text("id\n4\n9\n2\n30\n")
    devices = {
        "line": "sim,beams=32",
        "grid": "sim,beams=8x4",
        "pair": "sim,beams=16,rx_beams=8",
        "unordered": "sim,codebook=beams.csv",
        HOSTILE: str(daemon.folder / "<b>port<b>"),
    }
    try:
        links = {name: {"device": device, "interval_s": 0.2} for name, device in devices.items()}
        links["line"] |= {"policy": "gp", "site": "learn", "audit_interval_s": 300}
        daemon.start(links)
        for name in PLOTS:
            daemon.link_when(name, up=True)
        daemon.link_when(HOSTILE, state="down")
        yield daemon
    finally:
        daemon.kill()


def visit(page, daemon, link=None):
    page.goto(f"http://{daemon.request('status')['metrics']}/" + (f"#link={quote(link)}" if link else ""))


def forgive(page, expected):
    """The browser itself logs each request that fails."""
    page.console[:] = [
        line for line in page.console if not re.match(f"Failed to load resource.*{expected}", line)
    ]


def test_a_blockage_changes_the_page(page, daemon):
    (daemon.folder / "scene.yaml").write_text(BLOCKAGE)
    device = "sim,beams=32,sigma=0.5,sensitivity=-72,scene=scene.yaml"
    daemon.start(
        {"calm": "sim,sigma=0.5", "hall": {"device": device, "interval_s": 0.05, "audit_interval_s": 1}}
    )
    visit(page, daemon)
    expect(page.locator("#rows a").first).to_contain_text(
        re.compile(r"hall(degraded|no link).+\(for \d+ s\)")
    )
    expect(page.locator("#rows a").first.locator(".trace")).to_have_attribute("d", re.compile("L"))
    visit(page, daemon, "hall")
    for state, beam in (("no link", None), ("tracking", "18"), ("degraded", "5")):
        expect(page.locator("#link")).to_have_text(
            re.compile(f"hall\\s+{state}.*Serving beam{beam or ''}", re.S)
        )
    for mark in ("search", "hit", "outage", "degraded"):
        expect(page.locator(f"#timeline > svg .{mark}")).to_be_attached()
    expect(page.locator("#readings > svg .backup")).to_be_attached()
    expect(page.locator("#hit-rate-note")).to_have_text(re.compile(r"\d+ of \d+ audit"))
    expect(page.locator("#history")).to_contain_text("no link")


def test_the_page_says_when_the_daemon_is_gone_and_recovers(page, daemon):
    puppet = daemon.puppet("radio")
    with socket.create_server(("127.0.0.1", 0)) as free:
        metrics = {"listen": f"127.0.0.1:{free.getsockname()[1]}"}
    daemon.start({"roof": "puppet:radio"}, metrics=metrics)
    visit(page, daemon, "roof")
    expect(page.locator("#beam")).to_have_text("20")

    daemon.process.send_signal(signal.SIGSTOP)
    expect(page.get_by_role("alert")).to_contain_text("The daemon is not answering")
    daemon.process.send_signal(signal.SIGCONT)
    expect(page.locator("#connection")).to_have_text("Live")

    daemon.kill()
    expect(page.get_by_role("alert")).to_contain_text("What you see is from")
    (puppet / "peak").write_text("7")
    daemon.start({"roof": "puppet:radio,beams=12"}, metrics=metrics)
    expect(page.locator("#beam")).to_have_text("7")
    expect(page.locator("#facts")).to_contain_text("12 beams")
    expect(page.locator("#search-summary")).to_contain_text("chose beam 7")
    expect(page.get_by_role("alert")).to_be_hidden()

    daemon.configure({"mast": "sim"}, metrics=metrics)
    daemon.reload()
    expect(page.locator("#reason")).to_have_text("The daemon has no link of this name.")
    forgive(page, "(net::ERR_|404)")


def test_hostile_names_reasons_and_device_text_stay_text(page, served):
    visit(page, served)
    first = page.locator("#rows a").first
    expect(first.locator(".name")).to_have_text(HOSTILE)
    expect(first.locator(".reason")).to_contain_text("<b>port<b>")
    first.click()
    expect(page.locator("#name")).to_have_text(HOSTILE)
    for part in ("#reason", "#facts", "#history"):
        expect(page.locator(part)).to_contain_text("<b>port<b>")
    assert page.locator("main :is(i, b, img)").count() == 0


def test_each_codebook_gets_its_plot_and_fits_a_phone(page, served):
    page.set_viewport_size({"width": 320, "height": 640})
    for name, plot in {None: None, HOSTILE: None, **PLOTS}.items():
        visit(page, served, name)
        expect(page).to_have_title(re.compile(re.escape(name or "links up")))
        if plot:
            expect(page.locator("#readings > svg .serving")).to_be_visible()
            expect(page.locator("#search > svg .chosen").first).to_be_visible()
            assert page.locator("#readings").get_attribute("data-plot") == plot
        assert page.evaluate("document.documentElement.scrollWidth") == 320


def test_a_link_shows_its_site_and_the_cost_and_confidence_of_its_search(page, served):
    search = served.link("line")["last_alignment"]
    visit(page, served, "line")
    expect(page.locator("#latency")).to_have_text(re.compile(r"[\d.]+\s[µm]?s"))
    note = page.locator("#latency-note")
    expect(note).to_have_text(re.compile(rf"{search['probes']} probes, >?\d+% confidence"))
    assert int(re.search(r"(\d+)%", note.text_content())[1]) == pytest.approx(
        100 * search["confidence"], abs=1
    )
    expect(page.locator("#facts")).to_contain_text(re.compile(r"learning \(learn, \d sweeps?\): it has"))


def test_the_page_follows_the_colour_scheme(page, served):
    visit(page, served)
    brightness = {}
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        ground = page.evaluate("getComputedStyle(document.body).backgroundColor")
        brightness[scheme] = int(re.search(r"\d+", ground)[0])
    assert brightness["dark"] < 50 and brightness["light"] > 200


def test_the_keyboard_reaches_a_link_and_each_probe_of_its_search(page, served):
    served.request("pin", link="line")
    search = served.link("line")["last_alignment"]
    visit(page, served)
    expect(page.locator("#rows a")).to_have_count(5)
    page.keyboard.type("/PINNED")
    expect(page.locator("#rows a:visible .name")).to_have_text(["line"])
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator("#search > svg .chosen").first).to_be_visible()
    for key in ("Tab", "Tab", "Tab", "Tab", "End"):
        page.keyboard.press(key)
    expect(page.locator("#search figcaption")).to_contain_text(f"Probe {search['probes']}: beam ")
    page.keyboard.press("Escape")
    expect(page.locator("#rows a:visible")).to_be_focused()


def test_the_page_asks_at_least_twice_a_second(page, served):
    """By the page's own clock, which stands still while an answer is on its way."""
    page.clock.install(time=0)
    page.clock.pause_at(1)
    visit(page, served, "line")
    rounds = page.locator("#facts div", has_text="Rounds").locator("dd")
    for _ in range(3):
        expect(rounds).to_have_text(re.compile(r"\d"))
        shown = rounds.text_content()
        served.more_rounds("line", 1)
        page.clock.run_for(450)
        expect(rounds).not_to_have_text(shown)


def test_a_thousand_links_are_sorted_filtered_and_keep_the_focus(page, served, tmp_path):
    status = served.request("status", link="grid")
    good = status["links"][0] | {"state": "tracking", "up": True, "fault": None}
    links = [good | {"name": f"link{number}"} for number in range(1_000)]
    api = Api(lambda _: status | {"links": [*map(dict, links)]}, lambda _: Recent(), tmp_path)
    live = WebApp(bytes, str, str, api, PageConfig)
    live.links_started.set()
    with closing(Listener("0", live)) as endpoint:
        page.goto(f"http://{endpoint.address}/")
        rows = page.locator("#rows a")
        expect(rows).to_have_count(1_000)
        rows.last.focus()
        links[500] |= {"fault": "the meter is stuck"}
        links[999] |= {"state": "down", "up": False, "reason": "the cable is out"}
        expect(rows.first).to_contain_text("link999downthe cable is out")
        expect(rows.nth(1)).to_contain_text("the meter is stuck")
        expect(rows.first).to_be_focused()
        page.get_by_label("Filter links").fill("link99 tracking")
        expect(page.locator("#matches")).to_contain_text("10 of 1,000 links")
        page.goto("about:blank")


def test_the_demo_has_a_moving_link_a_blocked_one_and_a_pair():
    links = load_config(ROOT / "config" / "demo-live" / "beamctl.yaml").settings.links
    assert list(links) == ["moving", "blocked", "pair"]
