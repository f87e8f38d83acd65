"""The output folder of a reproduction, brought up to date as each experiment finishes."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

from controller.evaluation.intervals import Estimate
from controller.evaluation.paper import NAMES
from controller.evaluation.paper.charts import ChartRenderer
from controller.evaluation.paper.claims import Claim
from controller.evaluation.paper.findings import Finding, Row, Table, policies_beside
from controller.evaluation.paper.page import render_page
from drivers.errors import InputError
from drivers.files.writing import csv_text, write_file

PAGE_NAME = "report.html"
_OUR_NAME = re.compile(rf"{PAGE_NAME}|(claims|zoom_\w+|{'|'.join(NAMES)})\.csv")
_OUR_START = re.compile(rb"HBA reproduced|\b(policy|holds_if|mean_dbm|x_low),")


class Report:
    def __init__(self, folder: Path, experiments: Sequence[str], run: str) -> None:
        self._folder, self._experiments, self._run = folder, experiments, run
        self._pictures: dict[str, list[bytes]] = {}
        self.findings: dict[str, Finding] = {}
        self.without_plots: str | None = None
        """Why there are no plots, and how to get them."""
        self._painter: ChartRenderer | None = None
        try:
            self._painter = ChartRenderer()
        except InputError as error:
            self.without_plots = str(error)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for path in folder.iterdir():
                if _OUR_NAME.fullmatch(path.name) and not _OUR_START.search(path.read_bytes()[:300]):
                    raise InputError(f"{path} is no part of a report, and would be lost; give another folder")
        except OSError as error:
            raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error

    def add(self, name: str, finding: Finding) -> None:
        """Write an experiment's tables, and the page and the claims with all that have finished."""
        for table in finding.tables:
            self._write(table)
        if self._painter:
            self._pictures[name] = [self._painter.svg(chart) for chart in finding.charts]
        self.findings[name] = finding
        notes = [f"This report has no plots, because {self.without_plots}."] if self.without_plots else []
        if missing := [other for other in self._experiments if other not in self.findings]:
            notes.append(f"This run has not finished. Missing: {', '.join(missing)}.")
        page = render_page(self.findings, self._pictures, self._run, notes)
        write_file(self._folder / PAGE_NAME, page, keep=False)
        others = policies_beside(self.findings)
        claims = [(experiment, claim) for experiment, done in self.findings.items() for claim in done.claims]
        if rows := [_claim_row(experiment, claim, others) for experiment, claim in claims]:
            self._write(Table("claims", rows))

    def _write(self, table: Table) -> None:
        rows = [_flat(row) for row in table.rows]
        text = csv_text([list(rows[0]), *(row.values() for row in rows)])
        write_file(self._folder / f"{table.name}.csv", text, keep=False)


def _claim_row(experiment: str, claim: Claim, others: Sequence[str]) -> Row:
    said: Row = {name: getattr(claim, name) for name in ("quantity", "claimed", "holds_if")}
    said |= {"unit": claim.unit.strip(), "measured": claim.measured, "verdict": claim.verdict}
    beside = {f"with_{label}": claim.beside.get(label, Estimate.exactly(math.nan)) for label in others}
    return {"experiment": experiment, **said, **beside}


def _flat(row: Row) -> dict[str, object]:
    flat: dict[str, object] = {}
    for name, value in row.items():
        if isinstance(value, Estimate):
            flat |= zip((name, f"{name}_low", f"{name}_high"), map(_rounded, value), strict=True)
        else:
            flat[name] = _rounded(value) if isinstance(value, float) else value
    return flat


def _rounded(value: float) -> str | None:
    return f"{value:.7g}" if math.isfinite(value) else None
