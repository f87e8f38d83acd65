import math
import re
import time
from contextlib import closing
from dataclasses import asdict, replace
from types import SimpleNamespace

import pytest
from prometheus_client.parser import text_string_to_metric_families

from controller.alignment.result import Alignment
from controller.daemon import link_recorder
from controller.daemon.config import HistoryConfig
from controller.daemon.link_recorder import LinkRecorder
from controller.daemon.monitoring.metrics import render
from controller.daemon.state.store import Store
from controller.tracking.report import Audit, Move, Round
from controller.tracking.states import Cause, State
from drivers.shipped import shipped_dir
from tests.deploy.stack import run

FOLLOW = Round(State.TRACKING, 12, None, -50.0, True, 3, 2, "")
SILENCE = replace(FOLLOW, state=State.NO_LINK, rss_db=math.nan, link_up=False)
SEARCH = replace(
    FOLLOW,
    probes=24,
    round_trips=20,
    cause=Cause.DROP,
    alignment=Alignment(12, -50.0, 24, 20, 0.042, "hba", decision_seconds=0.002),
)


class Link(LinkRecorder):
    """A recorder with no radio behind it."""

    def __init__(self, name, store):
        self.shared = {"may_be_on": False, "late_rounds": 0, "retries": 0}
        super().__init__(name, "", "sim", store, self.shared.copy)

    def record_round(self, report, seconds, sigma_db):
        super().record_round(report, seconds, SimpleNamespace(beam=None, sigma_db=sigma_db, backups=[]))


class Links(dict):
    """By name, each made when it is first named."""

    def __missing__(self, name):
        return self.setdefault(name, Link(name, self.store))


def page(metrics):
    return render([(link.status(), link.tally) for link in metrics.values()], True, True).decode()


def series(metrics, link="roof"):
    """Return a link's samples, keyed as in `alignments_total` or `link_state down`."""
    return {
        " ".join(
            [sample.name.removeprefix("beamctl_"), *(v for k, v in sample.labels.items() if k != "link")]
        ): sample.value
        for family in text_string_to_metric_families(page(metrics))
        for sample in family.samples
        if sample.labels.get("link") == link
    }


@pytest.fixture
def metrics(tmp_path):
    links = Links()
    with closing(Store(tmp_path, HistoryConfig())) as links.store:
        yield links


def test_every_series_exists_from_the_start_and_goes_with_its_link(metrics):
    link, _ = metrics["roof"], metrics["mast"]
    at_start = series(metrics)
    assert at_start["link_up"] == at_start["detection_checks_total miss"] == 0
    assert math.isnan(at_start["beam_index"])

    link.record_round(replace(SEARCH, audit=Audit(False, 2.0, 12, 13, 70)), 0.042, 1.0)
    link.record_failure("no reply")
    assert series(metrics).keys() == at_start.keys()

    del metrics["roof"]
    assert series(metrics) == {}
    assert series(metrics, "mast").keys() == at_start.keys()
    assert series({}, "mast") == {}


def test_only_a_link_that_steers_both_ends_has_a_receive_beam(metrics):
    metrics["roof"].record_round(FOLLOW, 0.001, 2.0)
    metrics["pair"].record_round(replace(FOLLOW, rx_beam=7), 0.001, 2.0)
    assert not any(map(math.isnan, series(metrics).values()))
    assert series(metrics, "pair")["rx_beam_index"] == 7


def test_rounds_searches_and_audits_add_up(metrics):
    link = metrics["roof"]
    link.record_round(SEARCH, 0.042, 2.0)
    link.record_round(replace(FOLLOW, audit=Audit(True, 0.5, 12, 13, 70)), 0.008, 2.0)
    link.record_round(replace(FOLLOW, beam=13, audit=Audit(False, 3.0, 12, 13, 70)), 0.008, 1.5)
    expected = {
        "link_up": 1,
        "beam_index": 13,
        "rss_dbm": -50,
        "sigma_db": 1.5,
        "link_state tracking": 1,
        "link_state starting": 0,
        "rounds_total": 3,
        "probes_total": 30,
        "alignments_total": 1,
        "realignments_total drop": 1,
        "realignments_total start": 0,
        "alignment_duration_seconds_sum": 0.042,
        "alignment_probes_bucket 16.0": 0,
        "alignment_probes_bucket 24.0": 1,
        "alignment_probes_bucket +Inf": 1,
        "decision_duration_seconds_sum": 0.002,
        "round_trip_duration_seconds_bucket 0.0025": 20,
        "round_trip_duration_seconds_count": 24,
        "round_trip_duration_seconds_sum": 0.056,
        "detection_checks_total hit": 1,
        "detection_checks_total miss": 1,
        "detection_loss_db_sum": 3.5,
    }
    found = series(metrics)
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_what_the_daemon_notes_of_a_link_is_exported(metrics):
    link = metrics["ap/desk"]
    link.shared.update(may_be_on=True, retries=7, late_rounds=2)
    report = SimpleNamespace(**asdict(FOLLOW), gain_db=3.5)
    report.move = Move(40, None, -70.0, "on a backup")
    link.record_round(report, 0.001, 2.0)
    names = (
        "transmitter_may_be_on",
        "retries_total",
        "late_rounds_total",
        "refinement_gain_db",
        "moves_total",
    )
    assert [series(metrics, "ap/desk")[name] for name in names] == [1, 7, 2, 3.5, 1]
    link.record_failure("no reply")
    assert "refinement_gain_db" not in series(metrics, "ap/desk")


def test_a_meter_fault_lasts_as_long_as_the_rounds_report_it(metrics):
    link = metrics["roof"]
    for fault in ("the meter is stuck", None):
        link.record_round(replace(FOLLOW, fault=fault), 0.001, 2.0)
        assert series(metrics)["meter_fault"] == bool(fault)


def test_sinr_is_never_exported_as_rss(metrics):
    link = metrics["roof"]
    link.shown["unit"] = "dB SINR"
    link.record_round(replace(FOLLOW, rss_db=21.5), 0.001, 2.0)
    assert series(metrics)["sinr_db"] == 21.5 and math.isnan(series(metrics)["rss_dbm"])


def test_an_outage_lasts_from_the_first_failure_to_the_return(metrics, monkeypatch):
    now_s = 0.0
    monkeypatch.setattr(link_recorder, "time", SimpleNamespace(time=time.time, monotonic=lambda: now_s))
    link = metrics["roof"]
    link.record_failure("no reply")
    now_s = 5.0
    link.record_round(SEARCH, 0.042, None)
    assert series(metrics)["outage_duration_seconds_count"] == 0

    now_s = 10.0
    link.record_failure("no reply")
    down = series(metrics)
    assert (down["link_up"], down["link_state down"], down["device_errors_total"]) == (0, 1, 2)
    assert math.isnan(down["rss_dbm"])

    now_s = 11.0
    link.record_round(SILENCE, 0.001, None)
    now_s = 13.0
    link.record_round(FOLLOW, 0.001, None)
    up = series(metrics)
    assert (up["outage_duration_seconds_count"], up["outage_duration_seconds_sum"]) == (1, 3)


@pytest.mark.parametrize("loss_db", [math.inf, math.nan])
def test_a_loss_without_a_value_counts_as_the_worst_and_spares_the_sum(metrics, loss_db):
    metrics["roof"].record_round(replace(FOLLOW, audit=Audit(False, loss_db, 12, 13, 70)), 0.01, None)
    found = series(metrics)
    assert [found[f"detection_loss_db_{part}"] for part in ("bucket 20.0", "count", "sum")] == [0, 1, 0]


def test_an_awkward_link_name_stays_one_label(metrics, need_program):
    name = 'Süd "mast"} 1\n%s\\'
    metrics[name].record_round(SEARCH, 0.042, None)
    assert series(metrics, name)["alignments_total"] == 1
    assert (
        run(
            need_program("promtool", "prometheus"),
            "check",
            "metrics",
            input=page(metrics),
        )
        == ""
    )


def test_the_docs_and_the_dashboard_have_every_metric_and_alerts_name_no_other(metrics):
    exported = set(re.findall(r"# TYPE (beamctl_\w+)", page(metrics)))

    def named_in(path):
        return {
            re.sub("_(bucket|count|sum)$", "", name) for name in re.findall(r"beamctl_\w+", path.read_text())
        }

    assert named_in(shipped_dir("deploy").parent / "docs/metrics.md") == exported
    assert named_in(shipped_dir("deploy") / "grafana/beamctl.json") == exported - {"beamctl_alignments_total"}
    assert named_in(shipped_dir("deploy") / "prometheus/beamctl.rules.yml") <= exported
