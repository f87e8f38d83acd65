"""From a radio on a pty, through the daemon and a real Prometheus, to every query of the dashboard."""

import json
import math
import re
import shutil
from contextlib import ExitStack
from urllib.parse import urlencode

import pytest
import yaml

from controller.daemon.monitoring.metrics import DOWN
from controller.tracking.states import State
from drivers.shipped import shipped_dir
from tests.deploy.stack import fetch, free_address, run, started, wait_until

PROMETHEUS = shipped_dir("deploy") / "prometheus"
GRAFANA = shipped_dir("deploy") / "grafana"
DASHBOARD = json.loads((GRAFANA / "beamctl.json").read_text())
PANELS = [panel for panel in DASHBOARD["panels"] if panel["type"] != "row"]


class Prometheus:
    def __init__(self, address):
        self.address = address

    def get(self, path, **parameters):
        status, body = fetch(self.address, f"/api/v1/{path}?{urlencode(parameters)}")
        assert status in (200, 503, None), body
        return json.loads(body)["data"] if status == 200 else {}

    def values(self, query):
        """Return a query's numbers by link. Grafana draws no NaN, so NaN is no data."""
        series = self.get("query", query=query).get("result", [])
        found = {entry["metric"].get("link"): float(entry["value"][1]) for entry in series}
        return {link: value for link, value in found.items() if not math.isnan(value)}

    def wait_for(self, query):
        return wait_until(lambda: self.values(query), query)


def prometheus_command(folder, program, address, target):
    """Return the command that runs the shipped configuration, on other ports and at a quicker pace."""
    config = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())
    config["global"]["evaluation_interval"] = "1s"
    config["scrape_configs"][0] |= {"scrape_interval": "1s", "static_configs": [{"targets": [target]}]}
    shutil.copy(PROMETHEUS / config["rule_files"][0], folder)
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    return [
        program,
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'tsdb'}",
        f"--web.listen-address={address}",
    ]


def filled_in(query, **variables):
    variables |= {"__rate_interval": "5m", "__range": "5m"}
    return re.sub(r"\$(\w+)", lambda match: variables[match[1]], query)


def test_every_dashboard_query_returns_data(tmp_path_factory, need_program, beamctl_path):
    folder = tmp_path_factory.mktemp("watched")
    daemon, prometheus = free_address(), Prometheus(free_address())
    pace = {"interval_s": 0.05, "audit_interval_s": 0.5, "realign_interval_s": 1, "site": "learn"}
    links = {
        "roof": {"device": f"{folder}/radio", **pace},
        "mast": {"device": "sim,beams=8,rx_beams=8", "interval_s": 0.2},
        "yard": {"device": "sim,beams=8,bits=6,interferers=1", "interval_s": 0.2, "refine": True},
    }
    (folder / "d.yaml").write_text(yaml.safe_dump({"links": links, "metrics": {"listen": daemon}}))
    radio = (beamctl_path, "simulate", "--device", "sim,beams=64,seed=1", "--listen", f"pty:{folder}/radio")
    scraper = prometheus_command(folder, need_program("prometheus"), prometheus.address, daemon)

    with ExitStack() as running:
        running.enter_context(started(*scraper, log=folder / "prometheus.log"))
        with started(*radio, log=folder / "radio.log"):
            serve = (beamctl_path, "serve", "--config", folder / "d.yaml")
            running.enter_context(started(*serve, log=folder / "daemon.log"))
            prometheus.wait_for("sum(beamctl_link_up) == 3")
            assert fetch(daemon, "/readyz")[0] == 200

        prometheus.wait_for('ALERTS{alertname="BeamctlLinkDown", link="roof"}')
        assert prometheus.values("beamctl_link_up") == {"roof": 0, "mast": 1, "yard": 1}
        assert (fetch(daemon, "/healthz")[0], fetch(daemon, "/readyz")[0]) == (200, 503)

        running.enter_context(started(*radio, log=folder / "radio.log"))
        prometheus.wait_for('beamctl_outage_duration_seconds_count{link="roof"} > 0')
        for panel in PANELS:
            for target in panel["targets"]:
                of_all = filled_in(target["expr"], instance=".+", link=".+")
                link = min(prometheus.wait_for(of_all))
                of_one = filled_in(target["expr"], instance=daemon, link=link or "roof")
                assert prometheus.wait_for(of_one).keys() == {link}, of_one

        menus = {}
        for variable in DASHBOARD["templating"]["list"]:
            if asked := re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]):
                selector = {"match[]": filled_in(asked[1], instance=".+")}
                menus[variable["name"]] = prometheus.get(f"label/{asked[2]}/values", **selector)
        assert menus == {"instance": [daemon], "link": ["mast", "roof", "yard"]}

        assert {rule["health"] for rule in prometheus.get("rules")["groups"][0]["rules"]} == {"ok"}
        page = fetch(daemon, "/metrics")[1].decode()
        assert run(need_program("promtool", "prometheus"), "check", "metrics", input=page) == ""


@pytest.mark.parametrize("check", ["check config prometheus.yml", "test rules beamctl.rules.test.yml"])
def test_promtool_passes(need_program, check):
    assert "SUCCESS" in run(need_program("promtool", "prometheus"), *check.split(), cwd=PROMETHEUS)


def test_every_alert_has_a_case_and_a_line_in_the_docs():
    alerts = set(re.findall(r"- alert: (\w+)", (PROMETHEUS / "beamctl.rules.yml").read_text()))
    for path in (PROMETHEUS / "beamctl.rules.test.yml", GRAFANA.parents[1] / "docs/metrics.md"):
        assert set(re.findall(r"Beamctl\w+", path.read_text())) == alerts


def test_the_state_panel_numbers_and_names_every_state():
    (panel,) = (panel for panel in PANELS if panel["type"] == "state-timeline")
    numbers = dict(re.findall(r'state="(\w+)"} \* (\d+)', panel["targets"][0]["expr"]))
    shown = panel["fieldConfig"]["defaults"]["mappings"][0]["options"]
    assert numbers == {entry["text"]: number for number, entry in shown.items()}
    assert set(numbers) == {*State, DOWN}


def test_provisioning_matches_the_scrape_interval_and_the_docs():
    (source,) = yaml.safe_load((GRAFANA / "provisioning/datasources/beamctl.yaml").read_text())["datasources"]
    (job,) = yaml.safe_load((PROMETHEUS / "prometheus.yml").read_text())["scrape_configs"]
    assert source["jsonData"]["timeInterval"] == job["scrape_interval"]
    (provider,) = yaml.safe_load((GRAFANA / "provisioning/dashboards/beamctl.yaml").read_text())["providers"]
    assert f" {provider['options']['path']} " in (GRAFANA.parents[1] / "docs/metrics.md").read_text()
