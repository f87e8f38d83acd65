"""Three known sets of readings, written in the forms that labs save. `|` stands for the delimiter."""

import json

import numpy as np

RNG = np.random.default_rng(3)
AZ, EL = [-30, -20, -10, 0, 10, 20, 30], [-10, -5, 0, 5, 10]
TX, RX, BEAMS = range(5), range(7), range(12)


def lobe(count, peak):
    return np.maximum(-4.0 * np.abs(np.arange(count) - peak), -22)


MAPS = (lobe(5, 3)[:, None] + lobe(7, 1) - 45 + RNG.normal(0, 0.3, (3, 5, 7))).round(1)
LINE = (lobe(12, 8) - 45 + RNG.normal(0, 0.3, (4, 12))).round(1)
CELLS = [(row, column) for row in TX for column in RX]
SHUFFLED = [CELLS[index] for index in RNG.permutation(35)]
ELS, AZS = [EL[r] for r, _ in CELLS], [AZ[c] for _, c in CELLS]
ANGLES = [5 * beam - 35 for beam in BEAMS]


def table(*rows):
    return "".join((row if isinstance(row, str) else "|".join(map(str, row))) + "\n" for row in rows)


def scan(header, row, cells=CELLS):
    return table(header, *(row(r, c, one[r, c]) for one in MAPS for r, c in cells))


def matrices(corner, down, across, maps=MAPS):
    return "".join(
        table([corner, *across], *([y, *row] for y, row in zip(down, one, strict=True))) for one in maps
    )


def flat(*headings):
    return table(*headings, *([2 * index, *one.ravel()] for index, one in enumerate(MAPS)))


def log(header, row, order=BEAMS):
    return table(*filter(None, [header]), *(row(s, b, LINE[s, b]) for s in range(4) for b in order))


def by_sweep(header, lead=lambda sweep: []):
    return table(*filter(None, [header]), *([*lead(s), *row] for s, row in enumerate(LINE)))


def by_beam(header, label=lambda beam: beam):
    return table(header, *([label(beam), *LINE[:, beam]] for beam in BEAMS))


def blocks(label):
    return "".join(table(label(index), *zip(row)) for index, row in enumerate(LINE))


def named(form):
    return [form.format(beam) for beam in BEAMS]


GRIDS = {
    "log": scan("Az (deg)|El (deg)|Power (dBm)", lambda r, c, rss: [AZ[c], EL[r], rss], SHUFFLED),
    "log of a gimbal": scan("t|RxPower|tilt|pan", lambda r, c, rss: [r * 7 + c, rss, EL[r], AZ[c]]),
    "log in radians": scan("az_rad|el_rad|rss", lambda r, c, rss: [*np.radians([AZ[c], EL[r]]), rss]),
    "log with ids": scan("beam|az|el|rss", lambda r, c, rss: [100 - 7 * r - c, AZ[c], EL[r], rss]),
    "log in blocks": "".join(
        table(f"Elevation = {EL[r]}", "az|rss", *zip(AZ, one[r], strict=True)) for one in MAPS for r in TX
    ),
    "a row a direction": table("az|el|run1|run2|run3", *([AZ[c], EL[r], *MAPS[:, r, c]] for r, c in CELLS)),
    "matrix": "Roof\n" + matrices("Elevation (deg) / Azimuth (deg)", EL[::-1], AZ, MAPS[:, ::-1]),
    "matrix, turned": matrices("AZ\\EL", AZ, EL, MAPS.swapaxes(1, 2)),
    "matrix, under el_az": matrices("el_az", EL, AZ),
    "matrix, by pandas": matrices("elevation", EL, AZ),
    "matrix, labelled": matrices("", [f"el={el}" for el in EL], [f"az={az}" for az in AZ]),
    "stacked": flat(["EL (deg)", *ELS], ["AZ (deg)", *AZS], ["time (s)", *["power (dBm)"] * 35]),
    "stacked, merged": flat("Scan 4", ["el", *("" if c else EL[r] for r, c in CELLS)], ["az", *AZS]),
    "both in the names": flat(["time", *(f"az{az}_el{el}" for az, el in zip(AZS, ELS, strict=True))]),
}
PAIRS = {
    "log": scan("SNR|RX Sector ID|TX Sector ID", lambda r, c, rss: [rss, c, r], SHUFFLED),
    "log of labels": scan("tx|rx|rss", lambda r, c, rss: [f"TX{r}", f"RX{c}", rss]),
    "log of angles": scan("tx_angle|rx_angle|rss", lambda r, c, rss: [EL[r], AZ[c], rss]),
    "log of a base station": scan("ue_beam|bs_beam|rsrp", lambda r, c, rss: [c, r, rss]),
    "matrix": matrices("tx\\rx", TX, RX),
    "matrix, turned": matrices("RX beam / TX beam", RX, TX, MAPS.swapaxes(1, 2)),
    "matrix, labelled": matrices("", [f"TX{r}" for r in TX], [f"RX{c}" for c in RX]),
    "stacked": flat(["tx", *(r for r, _ in CELLS)], ["rx", *(c for _, c in CELLS)]),
}
PROBES = [{"t": s, "beam": b, "rss_dbm": LINE[s, b]} for s in range(4) for b in BEAMS]
LINES = {
    "bare": by_sweep(None),
    "bare, with dates": by_sweep(None, lambda n: [f"Tue Mar  4 14:02:1{n} 2025"]),
    "bare, with French dates": by_sweep(None, lambda n: [f"1{n} mars 2025 14:02"]),
    "bare, with trailing delimiters": by_sweep(None).replace("\n", "|\n"),
    "named": by_sweep(["best_beam", "temp", *named("rss_{}_dbm")], lambda n: [n, 21 + n]),
    "named by R": by_sweep([f"V{beam + 1}" for beam in BEAMS]),
    "by pandas": by_sweep(["", *BEAMS], lambda n: [n]),
    "with a total": by_sweep(["n", *BEAMS], lambda n: [n]) + table(["Total", *LINE.sum(axis=0)]),
    "angles by MATLAB": by_sweep(["NaN", *ANGLES], lambda n: [1.5 * n + 1]),
    "angles in names": by_sweep([f"az_{'m' if az < 0 else 'p'}{abs(az)}" for az in ANGLES]),
    "angles in degrees": by_sweep([f"{az}°" for az in ANGLES]),
    "on a turntable": by_sweep(["angle", *named("beam_{}")], lambda n: [10 * n]),
    "users": by_beam("codeword|UE1|UE2|UE3|UE4"),
    "places": by_beam("sector|P1|P2|P3|P4", lambda beam: 2 * beam),
    "labels": blocks(lambda n: f"Sweep {n + 1}"),
    "labels in dashes": blocks(lambda n: f"\n--- pass #{n} ---"),
    "labels in comments": blocks(lambda n: f"# at 10:0{n}"),
    "labels of beams": "".join(table(f"Beam {beam}", *zip(LINE[:, beam])) for beam in BEAMS),
    "log": log("Time|Beam|RSS (dBm)|SNR|mcs", lambda s, b, rss: [s + b / 10, b, rss, b, s]),
    "log, interleaved": log("beam|rssi", lambda s, b, rss: [b, rss], [*BEAMS[::2], *BEAMS[1::2]]),
    "log with a fixed transmitter": log("tx_beam|rx_beam|snr|pRx", lambda s, b, rss: [0, b, 3, rss]),
    "log with a trial a probe": log("trial|beam|rss", lambda s, b, rss: [12 * s + b, b, rss]),
    "log with settings": log("beam|TransmitPower|agc_gain|snr", lambda s, b, rss: [b, 10, -rss, rss]),
    "log by LabVIEW": log("time|beam|rss|Comment", lambda s, b, rss: [s + 0.5, b, rss]),
    "log by numpy": log("# beam|rss", lambda s, b, rss: [b, rss]),
    "log of S-parameters": log("beam|S11(dB)|S21(dB)|S21(deg)", lambda s, b, rss: [b, -12, rss, 9 * b]),
}
_DOCUMENTS = {
    "records in an object": {"tx_power_dbm": 10, "notes": [{"by": "A"}], "data": {"probes": PROBES}},
    "nested fields": [{"beam": {"id": one["beam"]}, "result": {"rssi": one["rss_dbm"]}} for one in PROBES],
    "sweeps of records": {"sweeps": [{"time": n, "probes": PROBES[12 * n : 12 * n + 12]} for n in range(4)]},
    "pandas' columns": {key: dict(enumerate(one[key] for one in PROBES)) for key in PROBES[0]},
    "pandas' index": dict(enumerate(PROBES)),
    "a matrix and its ids": {"unit": "dBm", "beams": list(BEAMS), "rss": LINE.T.tolist()},
    "a list a record": [{"time": f"10:00:0{n}", "rss": row} for n, row in enumerate(LINE.tolist())],
    "ids in each record": [{"beams": list(BEAMS)[::-1], "rss": row[::-1]} for row in LINE.tolist()],
    "a list a beam": {f"beam_{b}": LINE[:, b].tolist() for b in BEAMS},
}
_LOG_LINES = (
    "2025-03-11 14:02:10,123 INFO seq={n} beam={b} rssi={rss} mcs=4",
    "Beam ID: {b}; Rx Power: {rss} dBm; Noise: -90 dBm",
    "[  12.{n}] wil6210: 02:ce:14:00:00:01 sector:0x{b:02x} rssi:{rss}",
    "{{'beam': {b}, 'rssi': {rss}}}",
    "Beam {b}: rss={rss}\nbest beam=8 rssi=-45",
    "beam: {b}\nrssi: {rss}\n",
    "\x1b[0;32m10:00:01.250 -> beam={b} rss={rss}\x1b[0m",
)
TEXTS = {
    **{name: json.dumps(document, indent=1) for name, document in _DOCUMENTS.items()},
    "JSON Lines": "\n".join(map(json.dumps, PROBES)),
    **{
        line: log("boot v2.1", lambda s, b, rss, line=line: line.format(n=12 * s + b, b=b, rss=rss))
        for line in _LOG_LINES
    },
    "a list a line": "".join(f"t=1 rss={row}\n" for row in LINE.tolist()),
}
