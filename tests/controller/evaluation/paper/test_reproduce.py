import csv
import json
import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from controller import reproduce
from controller.evaluation.paper import NAMES, schedule
from controller.evaluation.paper.cells import Cell, NamedPolicy, grid_position, run_cell, sim
from controller.evaluation.paper.experiments import regret
from controller.evaluation.paper.experiments.offset import QuarterAboveRadio, QuarterBelowRadio
from controller.evaluation.paper.report import Report
from controller.evaluation.trials import Outcomes
from controller.policies.registry import policy_names
from drivers import InputError, open_radio


class FirstBeam:
    """A researcher's policy, and one that never ends."""

    def __init__(self, problem):
        pass

    def ask(self, batch):
        return [0]

    def tell(self, beam, rss_db):
        pass

    def best(self):
        return 0


def rows(path):
    with path.open(encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def files(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)


def test_the_command_writes_one_self_contained_page_and_every_table(beamctl, tmp_path):
    done = beamctl("reproduce", "--out", tmp_path, "--trials", 2, "--jobs", 2, "--json")
    document = json.loads(done.stdout)
    assert document["experiments"] == list(NAMES)
    assert re.findall(r"finished (\w+)", done.stderr) == list(NAMES)

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    links = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert all(link.startswith(("#", "data:image/svg+xml")) for link in links)
    assert page.count("<img") > len(NAMES)
    assert "has not finished" not in page

    for name in {*NAMES, "zoom_probes"} - {"zoom"}:
        assert {"hba", "hba-adaptive"} <= {row["policy"] for row in rows(tmp_path / f"{name}.csv")}
    assert {row["policy"] for row in rows(tmp_path / "frontier.csv")} == set(policy_names()) - {"auto"}
    at_256 = {row["policy"]: row for row in rows(tmp_path / "latency.csv") if row["beams"] == "256"}
    assert float(at_256["hba-adaptive"]["mean_probes"]) < float(at_256["joint search"]["mean_probes"]) < 256
    claims = rows(tmp_path / "claims.csv")
    assert [row["quantity"] for row in claims] == [claim["quantity"] for claim in document["claims"]]
    assert len({row["quantity"] for row in claims}) == len(claims)
    for figure in (
        "around 25",
        "12 times",
        "15%",
        "99.6%",
        "97.4%",
        "32%",
        "5.8 times",
        "0.94 ms",
        "2.35 ms",
    ):
        assert figure in {row["claimed"] for row in claims}


def test_the_report_says_that_the_accuracy_does_not_reproduce(tmp_path, no_plots):
    done = reproduce(tmp_path, trials=12, only="paths", jobs=1)
    assert "does not reproduce on random angles" in done.report.read_text(encoding="utf-8")
    (worst,) = (claim for claim in done.claims["paths"] if claim.claimed == "above 97%")
    assert worst.held is False
    assert worst.measured.value < worst.beside["hba-adaptive"].value


def test_results_depend_on_the_seed_and_not_on_who_runs_them(tmp_path, monkeypatch, no_plots):
    def run(name, **options):
        reproduce(tmp_path / name, trials=3, only="offset", **options)
        return files(tmp_path / name)

    alone = run("alone", jobs=1)
    monkeypatch.setattr(schedule, "_TRIALS_A_TASK", 1)
    with ThreadPoolExecutor(3) as executor:
        assert run("passed", executor=executor) == alone
        assert executor.submit(int).result() == 0
    assert run("processes", jobs=2) == alone
    assert run("other", jobs=1, seed=1)["offset.csv"] != alone["offset.csv"]


def test_a_researchers_policy_runs_beside_ours_and_its_name_stays_text(tmp_path):
    label = "=<b>$mine_{$"
    done = reproduce(tmp_path, trials=1, only="offset", policies={label: lambda problem: FirstBeam(problem)})
    mine = [row for row in rows(tmp_path / "offset.csv") if row["policy"] == f"'{label}"]
    assert {row["mean_probes"] for row in mine} == {"2000"}
    page = done.report.read_text(encoding="utf-8")
    assert "=&lt;b&gt;$mine_{$" in page
    assert "<b>" not in page


def test_without_matplotlib_the_tables_are_written_and_the_remedy_given(tmp_path, no_plots):
    done = reproduce(tmp_path, trials=1, only="zoom", policies=[FirstBeam], jobs=1)
    assert "pip install matplotlib" in done.without_plots
    assert "pip install matplotlib" in done.report.read_text(encoding="utf-8")
    assert "FirstBeam" in {row["policy"] for row in rows(tmp_path / "zoom_probes.csv")}


def test_ctrl_c_keeps_the_finished_experiments_and_leaves_no_worker(beamctl_path, tmp_path):
    command = [beamctl_path, "reproduce", "--out", tmp_path, "--trials", "40", "--only", "zoom,regret"]
    with subprocess.Popen(
        [*command, "--jobs", "2"],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as run:
        assert "finished zoom\n" in iter(run.stderr.readline, "")
        os.killpg(run.pid, signal.SIGINT)
        stderr = run.stderr.read()  # ends only when the workers, which share the pipe, have ended too
    assert run.returncode == 130
    assert f"kept in {tmp_path}: zoom" in stderr
    assert "Traceback" not in stderr
    assert "Missing: regret" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert len(rows(tmp_path / "zoom_channel.csv")) == 128


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"only": "regert"}, "did you mean 'regret'"),
        ({"trials": 0}, "trials must be"),
        ({"policies": ["hba:zetta=1"]}, "did you mean 'zeta'"),
        ({"policies": {"uba": FirstBeam}}, "two policies are called 'uba'"),
    ],
)
def test_a_wrong_argument_is_named_before_anything_is_written(tmp_path, options, named):
    with pytest.raises(InputError, match=named):
        reproduce(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_a_folder_that_cannot_be_made_is_named(tmp_path, no_plots):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="cannot make the folder"):
        Report(tmp_path / "file" / "out", NAMES, "")


def test_a_users_file_in_the_folder_is_not_replaced(tmp_path, no_plots):
    for _ in range(2):
        reproduce(tmp_path, trials=1, only="zoom", jobs=1)
    (tmp_path / "beams.csv").write_text("id,azimuth\n")
    with pytest.raises(InputError, match="no part of a report"):
        reproduce(tmp_path, trials=1, only="beams")


def test_regret_counts_the_probes_and_then_the_answer():
    table = run_cell(Cell(sim(128, 2), NamedPolicy.named("sweep"), observe=regret.observe), 5, 1)
    with open_radio(sim(128, 2)) as radio:
        radio.start_trial(5)
        truth_db = radio.true_rss_db().clip(-80, -20)
    loss_db, final = table[0, 1], table[0, 2 + regret.SLOTS.index(1_000)]
    assert final == pytest.approx(((truth_db.max() - truth_db).sum() + (1_000 - 128) * loss_db) / 60)


@pytest.mark.parametrize("power", [0.5, 1.0])
def test_the_growth_of_regret_ignores_the_cost_of_the_first_search(power):
    curves = [[0, 0, *(100 + scale * np.array(regret.SLOTS) ** power)] for scale in (0.1, 0.2)]
    assert regret.growth(Outcomes(curves)).value == pytest.approx(power)


@pytest.mark.parametrize(("kind", "fraction"), [(QuarterAboveRadio, 0.25), (QuarterBelowRadio, 0.75)])
def test_paths_can_be_put_a_quarter_beam_off_the_grid(kind, fraction):
    with open_radio(sim(16, 3)) as opened:
        radio = kind(opened.settings)
    for trial in range(30):
        radio.start_trial(trial)
        assert [grid_position(path, 16) % 1 for path in radio.paths] == pytest.approx([fraction] * 3)
        assert radio.true_rss_db().argmax() == round(grid_position(radio.paths[0], 16)) % 16
