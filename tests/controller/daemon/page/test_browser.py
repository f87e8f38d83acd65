"""The page in Chromium, on a real daemon, or on a stage where a test needs exact figures."""

import itertools
import math
import re
import socket
from contextlib import closing
from operator import attrgetter
from urllib.parse import quote

import pytest
from playwright.sync_api import expect

from controller.daemon.config import load_config
from controller.tracking.states import State
from drivers import Codebook, open_radio
from drivers.codebook import Beam
from tests.controller.daemon.page.stage import Stage
from tests.controller.daemon.running import ROOT, Daemon, until

HOSTILE = "<i>mast</i><img src=x onerror=alert(1)> &link=#%"
PLOTS = {"line": "polar", "grid": "heat map", "pair": "heat map", "unordered": "bars"}
POINTERS = itertools.cycle(["touchscreen.tap", "mouse.move", "mouse.move"])
PHONE = {"width": 390, "height": 720}
BLOCKAGE = """
duration_s: 60
paths:
  - {azimuth_deg: 11, blockages: [{from_s: 1.5, until_s: 60, loss_db: 80}]}
  - {azimuth_deg: -38, loss_db: 12, blockages: [{from_s: 3, until_s: 60, loss_db: 80}]}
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
        "ap": "sim,beams=32,stations=2,interferers=1",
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


@pytest.fixture
def stage(served, page):
    stage = Stage(served.request("status", link="grid"), served.database)
    stage.visit = lambda link="": page.goto(f"http://{stage.listener.address}/#link={quote(link)}")
    with closing(stage.listener):
        yield stage
        page.goto("about:blank")


def corners(page, selector):
    """Return where each part of some drawn paths starts, in the window's pixels."""
    paths = page.locator(selector)
    paths.first.wait_for(state="attached")
    picture = page.locator(selector.split()[0] + " > svg")
    picture.evaluate("picture => picture.scrollIntoView({block: 'center'})")
    box = picture.bounding_box()
    drawn = "".join(paths.evaluate_all("paths => paths.map(path => path.getAttribute('d'))"))
    return [
        (box["x"] + float(x), box["y"] + float(y)) for x, y in re.findall(r"M([\d.]+)[ ,]([\d.]+)", drawn)
    ]


def read_at(page, chart, x, y):
    """Taps with a finger and points with the mouse, by turns."""
    attrgetter(next(POINTERS))(page)(x, y)
    return page.locator(f"#{chart} figcaption").text_content()


def labels(page, chart):
    """Return the labels of a chart, and the middle of each from the left."""
    found = "all => all.map(label => [label.textContent, +label.getAttribute('x')])"
    return page.locator(f"#{chart} > svg text").evaluate_all(found)


def fan(azimuths=None, elevations=None):
    """Return a radio's members, with beams at these angles."""
    angles = itertools.zip_longest(azimuths or (), elevations or ())
    return {"codebook": Codebook([Beam(beam, *pair) for beam, pair in enumerate(angles)], "ordered")}


def forgive(page, expected):
    """The browser itself logs each request that fails."""
    page.console[:] = [
        line for line in page.console if not re.match(f"Failed to load resource.*{expected}", line)
    ]


def test_a_blockage_changes_the_page(page, daemon):
    (daemon.folder / "scene.yaml").write_text(BLOCKAGE)
    device = "sim,beams=32,sigma=0.5,sensitivity=-72,scene=scene.yaml"
    daemon.start(
        {"calm": "sim,sigma=0.5", "hall": {"device": device, "interval_s": 0.05, "audit_interval_s": 0.5}}
    )
    daemon.link_when("hall", state="no_link")
    visit(page, daemon)
    expect(page.locator("#rows a").first).to_contain_text(re.compile(r"hallno link.+\(for \d+ s\)"))
    visit(page, daemon, "hall")
    expect(page.locator("#state")).to_have_text("no link")
    expect(page.locator("#reason")).to_contain_text("; check that the transmitter is on")
    expect(page.locator("#history")).to_contain_text(re.compile("Move.*from beam 18", re.S))
    for mark in ("search", "hit", "outage", "degraded"):
        expect(page.locator(f"#timeline > svg .{mark}")).to_be_attached()
    expect(page.locator("#hit-rate-note")).to_have_text(re.compile(r"\d+ of \d+ audit"))
    expect(page.locator("#history")).to_contain_text("no link")


def test_the_page_says_when_the_daemon_is_gone_and_recovers(page, daemon):
    puppet = daemon.puppet("radio")
    with socket.create_server(("127.0.0.1", 0)) as free:
        metrics = {"listen": f"127.0.0.1:{free.getsockname()[1]}"}
    daemon.start({"roof": "puppet:radio"}, metrics=metrics)
    visit(page, daemon, "roof")
    expect(page.locator("#beam")).to_have_text("20")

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
    expect(page.locator("#reason")).to_contain_text("no link 'roof'")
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


def test_a_history_row_opens_its_stored_search(page, served):
    first = served.link("grid")["last_alignment"]
    served.request("align", link="grid", policy="sweep")
    visit(page, served, "grid")
    summary = page.locator("#search-summary")
    expect(summary).to_contain_text("on request: sweep chose")
    row = page.locator("#history tr", has_text="at the start")
    row.click()
    for _ in range(2):  # the address can be bookmarked
        expect(summary).to_contain_text(f"at the start: {first['policy']} chose beam {first['beam']} ")
        page.locator("#search > svg").press("End")
        expect(page.locator("#search figcaption")).to_contain_text(f"Probe {first['probes']}: beam ")
        page.reload()
    page.get_by_text("Show the last search").click()
    expect(summary).to_contain_text("on request")
    page.goto(f"{page.url}&event=999999")
    expect(summary).to_contain_text("keeps no probes of event 999999")
    forgive(page, "404")


def test_a_sweep_refreshes_the_readings(page, served):
    visit(page, served, "pair")
    expect(page.locator("#readings > svg .serving")).to_be_visible()
    drawn = "paths => paths.map(path => path.getAttribute('d')).join('').split('M').length - 1"
    cells = page.locator("#readings > svg .heat")
    before = cells.evaluate_all(drawn)
    served.request("sweep", link="pair")
    until(lambda: cells.evaluate_all(drawn) >= 16 * 8 + 16 > before)  # the colour scale has 16


def test_each_station_has_its_own_row_and_view(page, served):
    beam = served.request("pin", link="ap/1", beam=3)["beam"]
    visit(page, served)
    page.get_by_text("ap/1").click()
    expect(page.locator("#beam")).to_have_text(f"{beam}")
    expect(page.locator("#rss-title")).to_have_text("SINR")
    expect(page.locator("#history")).to_contain_text("Pin")
    served.request("unpin", link="ap/1")
    visit(page, served, "ap/0")
    expect(page.locator("#history")).to_contain_text("at the start")
    expect(page.locator("#history")).not_to_contain_text("Pin")
    visit(page, served, "ap")
    expect(page.locator("#reason")).to_contain_text("name one, as in ap/0")
    forgive(page, "404")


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
    expect(page.locator("#rows a")).to_have_count(7)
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
    rounds = page.locator("#facts div", has_text=re.compile("^Rounds")).locator("dd")
    for _ in range(3):
        expect(rounds).to_have_text(re.compile(r"\d"))
        shown = rounds.text_content()
        served.more_rounds("line", 1)
        page.clock.run_for(450)
        expect(rounds).not_to_have_text(shown)


def test_a_tap_reads_the_point_that_is_drawn_there(page, stage):
    page.set_viewport_size(PHONE)
    beams = [7 * probe % 12 for probe in range(12)]
    levels_db = [-41.0 - 27 * (beam % 2) - beam for beam in beams]
    for name, radio in (("polar", fan(range(-55, 56, 10))), ("bars", {"codebook": Codebook.unordered(12)})):
        stage.add(name, radio)
        stage.search(name, beams, levels_db)
    for second in range(1, 10):  # outages put the level at the foot of its panel, next to the beam's
        state = State.NO_LINK if second % 2 else State.TRACKING
        stage.round("bars", 3, math.nan if second % 2 else -40.0 - second, state, after_s=3)
    stage.now += 3

    stage.visit("polar")
    (x, y), *_ = corners(page, "#readings .fresh")
    for beam, degrees in enumerate(range(-55, 56, 10)):
        inside = x + 30 * math.sin(math.radians(degrees)), y - 30 * math.cos(math.radians(degrees))
        assert read_at(page, "readings", *inside).startswith(f"Beam {beam} ")
    dots = sorted(corners(page, "#search > svg :is(.probe, .chosen)"))
    read = [read_at(page, "search", *dot).split(":")[0] for dot in dots]
    assert read == [f"Probe {probe}" for probe in range(1, 13) for _panel in range(2)]

    stage.visit("bars")
    expect(page.locator("#readings")).to_have_attribute("data-plot", "bars")
    bars = corners(page, "#readings > svg .stale, #readings > svg .fresh")
    foot = max(y for _, y in bars) + 3
    assert [read_at(page, "readings", x + 4, foot).split(":")[0] for x, _ in bars] == [
        f"Beam {beam}" for beam in range(12)
    ]
    outages = corners(page, "#timeline > svg .outage")
    height = corners(page, "#timeline > svg .beams")[0][1]
    for x, _ in outages:
        assert "outage" in read_at(page, "timeline", x + 3, height)
        assert "outage" not in read_at(page, "timeline", x - 3, height)


def test_a_sliding_finger_moves_a_readout_that_is_on_screen(page, stage):
    page.set_viewport_size(PHONE)
    stage.add("roof", fan(range(20)))
    stage.search("roof", range(20), [-50.0] * 20)
    stage.visit("roof")
    corners(page, "#search > svg .probe")
    page.evaluate("scrollBy(0, document.querySelector('#search').getBoundingClientRect().top - 600)")
    touch, readout, read = page.context.new_cdp_session(page), page.locator("#search figcaption"), []
    for x in range(80, 340, 40):
        kind = "touchMove" if read else "touchStart"
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": 640}]})
        expect(readout).to_have_text(re.compile(rf"^Probe (?!{read[-1] if read else 0}:)"))
        read.append(int(re.search(r"\d+", readout.text_content())[0]))
        expect(readout).to_be_in_viewport(ratio=1)
    assert read == sorted(read) and read[-1] > 15


def test_axes_tell_the_true_angles(page, stage):
    with open_radio("sim,beams=8x8") as radio:
        book = radio.codebook
    (beam,) = (b.id for b in book.beams if (round(b.azimuth_deg), round(b.elevation_deg)) == (49, 49))
    radios = {
        "grid": {"codebook": book},
        "uncalibrated": {"codebook": book, "uncalibrated": True},
        "across north": fan([330, 345, 0, 15, 30]),
        "upright": fan(elevations=[-20, 0, 20]),
    }
    texts = {}
    for name, radio in radios.items():
        stage.add(name, radio)
        stage.search(name, [beam if radio["codebook"] is book else 0], [-50.0])
        stage.visit(name)
        expect(page).to_have_title(re.compile(name))
        ((marker_x, _),) = corners(page, "#readings > svg .serving")
        texts[name] = [text for text, _ in labels(page, "readings")] + [page.inner_text("#beam-note")]
        if name == "grid":
            marker_x -= page.locator("#readings > svg").bounding_box()["x"]
            assert [text for text, x in labels(page, "readings") if abs(x - marker_x) < 1] == ["49°"]
    assert "°" not in "".join(texts["uncalibrated"]) and "calibrate" in texts["uncalibrated"][-1]
    assert {"Azimuth", "330°", "30°"} <= {*texts["across north"]} and "180°" not in texts["across north"]
    assert {"Elevation", "-20° el"} <= {*texts["upright"]}


def test_a_link_claims_no_more_than_is_known(page, stage):
    with open_radio("sim,beams=4,rx_beams=4") as radio:
        books = {"codebook": radio.codebook, "rx_codebook": radio.rx_codebook}
    stage.add("roof", books)
    omni = radio.rx_codebook.omni_id
    stage.search("roof", [0, 1, 2], [-80.0] * 3, [omni, omni, 1], link_up=False, confidence=0.93)
    stage.round("roof", 1, -40.0, reason="back on the lost path", after_s=140)
    stage.now += 40
    stage.visit("roof")
    expect(page.locator("#reason")).to_have_text("for 3 min; 40 s ago: back on the lost path")
    expect(page.locator("#latency-note")).to_have_text("3 probes, no link found")
    expect(page.locator("#search .legend span")).to_have_text(["probe", "quasi-omni"])
    assert "93%" not in page.inner_text("main")


def test_a_faulty_meter_and_a_failed_stop_are_trouble(page, stage):
    stage.add("calm")
    stage.add("stuck", fault="the meter is stuck")
    stage.add("hot", state="down", up=False, may_be_on=True)
    stage.visit()
    expect(page.locator("#rows .state")).to_have_text(["may still be ondown", "meter fault", "tracking"])
    expect(page.locator("#counts .good")).to_have_text("1 tracking")
    stage.visit("hot")
    expect(page.locator("#state .alarm")).to_have_text("may still be on")
    expect(page.locator("#reason")).to_contain_text("switch the transmitter off")


def test_sinr_and_gain_are_named_and_nothing_is_cut_on_a_small_phone(page, stage):
    page.set_viewport_size({"width": 320, "height": 640})
    stage.add(
        "surface", {"codebook": Codebook.unordered(1), "uncalibrated": True}, unit="dB SINR", gain_db=12.34
    )
    stage.round("surface", 0, 21.5)
    stage.add("held", state="pinned", up=False, beam=1023, rx_beam=1023, rss_db=-100.5, may_be_on=True)
    overflowing = """all => all.filter(part => {
        const [own, card] = [part, part.closest('.card')].map(element => element.getBoundingClientRect());
        return own.right > card.right || part.scrollWidth > part.clientWidth + 1;
    }).map(part => part.textContent)"""
    stage.visit()
    expect(page.locator("#rows .rss")).to_have_text(["-100.5 dBm", "21.5 dB SINR"])
    expect(page.locator("#rows .beam").last).to_have_text("0, +12.3 dB")
    assert page.locator("#rows a > span").evaluate_all(overflowing) == []
    stage.visit("surface")
    expect(page.locator(".tiles")).to_contain_text(re.compile(r"SINR21.5\sdB.*refined, \+12.3\sdB", re.S))
    expect(page.locator("#backups")).to_contain_text("no beams")
    assert not re.search("RSS|calibrate", page.inner_text("#link"))
    assert page.locator(".tiles dd").evaluate_all(overflowing) == []


def test_the_filter_prefers_the_exact_name_and_overlooks_accents(page, stage):
    for name in ("mast-120b", "mast-12", "Zürich"):
        stage.add(name)
    stage.visit()
    expect(page.locator("#rows a")).to_have_count(3)
    for typed, name in (("mast-12", "mast-12"), ("MAST-1", "mast-120b"), ("zurich", "Zürich")):
        page.get_by_label("Filter links").fill(typed)
        page.keyboard.press("Enter")
        expect(page.locator("#name")).to_have_text(name)
        page.keyboard.press("Escape")


def test_rows_and_the_keyboard_keep_their_place_in_a_long_list(page, stage):
    page.set_viewport_size(PHONE)
    for number in range(200):
        stage.add(f"link{number}")
    down = {"state": "down", "up": False, "reason": "the cable is out"}
    stage.visit()
    rows, focused = page.locator("#rows a"), page.locator("#rows a:focus")
    expect(rows).to_have_count(200)
    page.keyboard.press("ArrowDown")
    middle = page.locator("#rows a[href$=link100]")
    middle.evaluate("row => row.scrollIntoView()")
    top = middle.bounding_box()["y"]
    stage.links["link199"] |= down
    expect(rows.first).to_contain_text("link199downthe cable is out")
    assert middle.bounding_box()["y"] == pytest.approx(top, abs=1)

    for key in ("ArrowDown", "ArrowDown"):
        page.keyboard.press(key)
    expect(focused.locator(".name")).to_have_text(re.compile("link10[01]"))
    name = focused.locator(".name").text_content()
    stage.links[name] |= down
    expect(rows.first).to_contain_text(name)
    expect(rows.first).to_be_focused()
    expect(focused).to_be_in_viewport()

    page.evaluate("scrollTo(0, 0)")
    rows.nth(2).hover()
    page.mouse.down()
    stage.links["link198"] |= down
    expect(page.locator("#counts")).to_contain_text("3 down")
    expect(rows.nth(2).locator(".name")).to_have_text("link0")
    page.get_by_label("Filter links").fill("link19 tracking")
    expect(page.locator("#matches")).to_contain_text("9 of 200 links")


def test_old_rows_show_their_own_age(page, stage):
    page.clock.install(time="2030-01-01T10:00:00")
    stage.add("roof")
    stage.visit()
    page.get_by_text("roof").click()
    expect(page.locator("#state")).to_have_text("tracking")
    page.clock.set_system_time("2030-01-01T11:00:00")
    stage.links["roof"] |= {"state": "down", "up": False}
    expect(page.locator("#state")).to_have_text("down")
    page.route("**/api/*", lambda route: route.abort())
    expect(page.get_by_role("alert")).to_contain_text("What you see is from 11:0")
    page.keyboard.press("Escape")
    expect(page.get_by_role("alert")).to_contain_text("What you see is from 10:0")
    page.goto("about:blank")
    forgive(page, "net::ERR_")


def test_slow_answers_read_as_slow_throughout(page, stage):
    """By the page's own clock, which the test moves on while it holds an answer back."""
    page.clock.install(time=0)
    page.clock.pause_at(1)
    held, shown = [], []
    page.route("**/api/links", lambda route: held.append(route))
    stage.add("roof")
    stage.visit()
    for turn, wait_ms in enumerate((0, 4_000, 0, 4_000, 0, 0, 0)):
        until(lambda: page.clock.run_for(100) or held)
        page.clock.run_for(wait_ms)
        shown.append(page.inner_text("#connection"))
        stage.links["roof"]["beam"] = turn
        held.pop().continue_()
        expect(page.locator("#rows .beam")).to_have_text(f"{turn}")
        shown.append(page.inner_text("#connection"))
    assert [state for state, _ in itertools.groupby(shown)] == ["Connecting", "Live", "Slow", "Live"]


def test_the_demo_has_a_moving_link_a_blocked_one_and_a_pair():
    links = load_config(ROOT / "config" / "demo-live" / "beamctl.yaml").settings.links
    assert list(links) == ["moving", "blocked", "pair"]
