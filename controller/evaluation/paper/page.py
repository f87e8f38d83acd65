"""The report as one HTML page that needs no other file. Every text that reaches it is escaped here."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from html import escape

from controller.evaluation.intervals import Estimate
from controller.evaluation.paper.claims import Claim, count_verdicts
from controller.evaluation.paper.findings import Finding, Table, policies_beside

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc }
p { max-width: 56rem }
img { width: 100% }
figure { margin: 1rem 0 }
figcaption, small { color: #555; font-size: 0.85rem }
details { margin: 0.4rem 0 }
summary { cursor: pointer }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-size: 0.85rem; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: 0.3rem 0.6rem; border-bottom: 1px solid #e2e2e2; vertical-align: top }
th[colspan] { background: #f1f1f1 }
td + td { white-space: nowrap }
.headline, .note { border-left: 4px solid #D55E00; background: #fbf1ea; padding: 0.6rem 1rem }
.note { border-color: #777; background: #f3f3f3 }
.held { color: #0a6b32 } .failed { color: #b3140c } .unclear { color: #7a5d00 }
"""
_PAPER = (
    "Wu, Cheng, Zhang, Yang, Zhuang and Shen, “Fast mmWave Beam Alignment via Correlated Bandit Learning” "
    "(arXiv:1909.03313)"
)
_HOW_CLAIMS_ARE_JUDGED = (
    "Each figure has its 95% confidence interval in brackets. A claim held if the whole interval meets the "
    "condition, failed if none of it does, and is otherwise unclear. The conditions are ours: they allow 10% "
    "on a count or a ratio, 5 points on a rise and 1 point on a stated accuracy. Accuracy is the share of "
    "trials that end on the very best beam."
)


def render_page(
    findings: Mapping[str, Finding], pictures: Mapping[str, Sequence[bytes]], run: str, notes: Sequence[str]
) -> str:
    """Return the page. `pictures` has an SVG for each chart of a finding; `run` says how it was made."""
    parts = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>HBA reproduced</title><style>{_STYLE}</style></head><body>",
        "<h1>Hierarchical Beam Alignment, reproduced</h1>",
        _tag("p", f"The evaluation of {_PAPER}, on beamctl's simulated 60 GHz radio. {run}"),
        *(_tag("p", note, "note") for note in notes),
        *(_tag("p", finding.headline, "headline") for finding in findings.values() if finding.headline),
        "<ol>",
        *(f'<li><a href="#{name}">{escape(finding.title)}</a></li>' for name, finding in findings.items()),
        "</ol>",
        *_claims(findings),
    ]
    for name, finding in findings.items():
        parts += [f'<h2 id="{name}">{escape(finding.title)}</h2>', _tag("p", finding.method)]
        for chart, svg in zip(finding.charts, pictures.get(name, ()), strict=False):
            source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
            caption = _tag("figcaption", chart.caption)
            parts.append(f'<figure><img alt="{escape(finding.title)}" src="{source}">{caption}</figure>')
        parts += map(_numbers, finding.tables)
    return "\n".join([*parts, "</body></html>\n"])


def _tag(name: str, text: str, css_class: str = "") -> str:
    opening = f'{name} class="{css_class}"' if css_class else name
    return f"<{opening}>{escape(text)}</{name}>"


def _table(headings: Iterable[str], rows: Iterable[str]) -> str:
    head = "".join(_tag("th", heading) for heading in headings)
    body = "\n".join(f"<tr>{row}</tr>" for row in rows)
    return f'<div class="scroll"><table><thead><tr>{head}</tr></thead><tbody>\n{body}</tbody></table></div>'


def _claims(findings: Mapping[str, Finding]) -> list[str]:
    claims = [claim for finding in findings.values() for claim in finding.claims]
    if not claims:
        return []
    others = policies_beside(findings)
    rows = []
    for name, finding in findings.items():
        if finding.claims:
            rows.append(f'<th colspan="{4 + len(others)}"><a href="#{name}">{escape(finding.title)}</a></th>')
        rows += (_claim_row(claim, others) for claim in finding.claims)
    headings = ["Quantity", "Claimed", "Measured", "Verdict", *(f"With {label} instead" for label in others)]
    return [
        _tag("h2", "The paper's claims"),
        _tag("p", f"{count_verdicts(claims)} {_HOW_CLAIMS_ARE_JUDGED}"),
        _table(headings, rows),
    ]


def _claim_row(claim: Claim, others: Sequence[str]) -> str:
    cells = [
        escape(claim.quantity),
        f"{escape(claim.claimed)}<br>{_tag('small', f'holds if {claim.holds_if}')}",
        escape(claim.text(claim.measured)),
        _tag("strong", claim.verdict, claim.verdict),
        *(escape(claim.text(claim.beside[label])) if label in claim.beside else "" for label in others),
    ]
    return "".join(f"<td>{cell}</td>" for cell in cells)


def _numbers(table: Table) -> str:
    rows = ["".join(_tag("td", _cell_text(*cell)) for cell in row.items()) for row in table.rows]
    opening = "<details open>" if table.shown else "<details>"
    summary = _tag("summary", f"The numbers, also in {table.name}.csv")
    return f"{opening}{summary}{_table((name.replace('_', ' ') for name in table.rows[0]), rows)}</details>"


def _cell_text(column: str, value: str | float | Estimate | None) -> str:
    if isinstance(value, Estimate):
        decimals = 1 if column.endswith("probes") else 2
        return value.percent() if column.endswith("_rate") else value.text(decimals)
    return "" if value is None else f"{value:.5g}" if isinstance(value, float) else str(value)
