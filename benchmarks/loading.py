"""Loads each form of file at a usual size and at ten times that, then times refusals under a memory cap.

Run with `python -m benchmarks.loading [SCALE]`. At scale 1 the larger recordings hold 128,000 probes, and the
larger codebooks about as many gains or weights. Times are CPU seconds.
"""

import json
import logging
import os
import resource
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from time import process_time

import h5py
import numpy as np
import openpyxl
from scipy.io import savemat

from controller.cli.views.output import print_table
from drivers import Codebook
from drivers.limits import MAX_FILE_BYTES, MAX_FILE_LINES
from drivers.replay import read_sweeps

SWEEPS, BEAMS = 200, 64
PATTERNS, ELEMENTS = 36, 64
MEMORY_CAP_BYTES = 512 * 2**20


def write(path: Path, rows: Iterable[object], separator: str = ",") -> Path:
    lines = (separator.join(map(str, row)) if isinstance(row, list | tuple) else str(row) for row in rows)
    path.write_text("\n".join(lines) + "\n")
    return path


def recordings(folder: Path, rss_db: np.ndarray) -> Iterator[tuple[str, Path]]:
    sweeps = rss_db.tolist()
    probes = [(beam, rss) for sweep in sweeps for beam, rss in enumerate(sweep)]
    yield "CSV, a row a sweep", write(folder / "plain.csv", sweeps)
    text = (folder / "plain.csv").read_text().replace(",", ";").replace(".", ",")
    (folder / "excel.csv").write_text(text.replace("-", "\N{MINUS SIGN}"), encoding="utf-16")
    yield "the same in UTF-16, decimal commas, Unicode minus", folder / "excel.csv"
    by_beam = [[beam, *column] for beam, column in enumerate(rss_db.T.tolist())]
    eights = [row for sweep in sweeps for row in enumerate(np.reshape(sweep, (8, 8)).tolist())]
    forms: dict[str, list[object]] = {
        "a row a probe": ["beam,rss", *probes],
        "a row a beam": [["beam", *(f"UE{n}" for n in range(len(sweeps)))], *by_beam],
        "a log of a grid": ["el,az,rss", *((5 * (beam // 8), 5 * (beam % 8), rss) for beam, rss in probes)],
        "a log of pairs": ["tx,rx,rss", *((*divmod(beam, 8), rss) for beam, rss in probes)],
        "matrices of pairs": [["tx\\rx", *range(8)], *([tx, *row] for tx, row in eights)],
        "label lines": [line for n, sweep in enumerate(sweeps) for line in (f"Sweep {n}", *sweep)],
        "dates in words": [["Tue Mar 11 14:02:10 2025", *sweep] for sweep in sweeps],
        "key=value": [f"beam={beam} rssi={rss} mcs=4" for beam, rss in probes],
        "JSON": [json.dumps([{"beam": beam, "rss": rss} for beam, rss in probes])],
        "JSON Lines": [json.dumps({"beam": beam, "rss": rss}) for beam, rss in probes],
    }
    yield from ((form, write(folder / f"{form}.txt".replace("=", " "), rows)) for form, rows in forms.items())
    (folder / "sweeps").mkdir()
    for index, sweep in enumerate(sweeps):
        write(folder / "sweeps" / f"{index}.txt", sweep)
    yield "a folder with a file a sweep", folder / "sweeps"
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for sweep in sweeps:
        sheet.append(sweep)
    book.save(folder / "a.xlsx")
    np.save(folder / "a.npy", rss_db.reshape(-1, 8, 8))
    np.savez_compressed(folder / "a.npz", rss_db=rss_db)
    savemat(folder / "a.mat", {"rss_db": rss_db}, do_compression=True)
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("rss_db", data=rss_db, compression="gzip")
    yield from ((suffix, folder / f"a{suffix}") for suffix in (".xlsx", ".npy", ".npz", ".mat", ".h5"))


def codebooks(folder: Path, beams: int) -> Iterator[tuple[str, Path, int]]:
    """Yield each format, its file, and the beams that it holds."""
    angles = np.arange(361)
    aims = np.linspace(-50, 50, beams)[:, None]
    gain_db = np.maximum(-(((angles - aims + 180) % 360 - 180) ** 2) / 20, -30).round(3)
    by_angle = np.column_stack([angles, gain_db.T]).tolist()
    names = [f"beam_{beam}" for beam in range(beams)]
    yield "a table of patterns", write(folder / "table.csv", [["angle", *names], *by_angle]), beams
    names = [f"dB(GainTotal) [] - Phi='0deg' n='{beam}'" for beam in range(beams)]
    yield "an HFSS report", write(folder / "hfss.csv", [["Theta [deg]", *names], *by_angle]), beams
    sectors = [x for n, row in enumerate(10 ** (gain_db / 10)) for x in (n % 250, 2, 2, *row.tolist())]
    most = min(beams, 250)  # a sector's id is a byte
    yield (
        "ns-3 numerical",
        write(folder / "ad.txt", [1, 1, 1, 1, 0, *[1] * 361, most, *sectors[: most * 364]]),
        most,
    )
    (folder / "msi").mkdir()
    for beam, row in enumerate((-gain_db[:, :360]).tolist()):
        write(folder / "msi" / f"{beam}.msi", ["GAIN 15", "HORIZONTAL 360", *enumerate(row)], " ")
    yield "a folder of MSI Planet files", folder / "msi", beams
    sphere = [(theta, phi) for theta in range(181) for phi in np.linspace(0, 360, beams).round(3).tolist()]
    rows = [(max(1, 30 - theta), 0, 0, 0) for theta, _ in sphere]
    yield "an HFSS .ffd", write(folder / "a.ffd", ["0 180 181", f"0 360 {beams}", *rows], " "), 1
    rows_db = [(theta, phi, -theta / 5) for theta, phi in sphere]
    yield (
        "a CST far field",
        write(folder / "cst.txt", ["Theta [deg.] Phi [deg.] Abs(Dir.)[dBi]", *rows_db], " "),
        1,
    )
    sines = np.linspace(-0.9, 0.9, 5 * beams) ** 3
    weights = np.exp(1j * np.pi * np.outer(sines, np.arange(ELEMENTS))).round(5)
    yield "complex weights as text", write(folder / "weights.csv", weights.tolist()), len(weights)
    names = [f"{part}{n}" for n in range(ELEMENTS) for part in ("re", "im")]
    yield (
        "real and imaginary columns",
        write(folder / "parts.csv", [names, *weights.view(float).tolist()]),
        len(weights),
    )
    head = ["ns3::UniformPlanarArray", "NumRows,1", f"NumColumns,{ELEMENTS}", len(weights), ELEMENTS]
    pairs = [[f"({one.real},{one.imag})" for one in row] for row in weights.tolist()]
    yield "ns-3 mmWave", write(folder / "mmwave.txt", [*head, *pairs], ";"), len(weights)


def load_times(folder: Path, scale: int) -> dict[str, float]:
    """Return the time that each form takes, and check that it gives what was written."""
    folder.mkdir()
    rss_db = np.random.default_rng(1).normal(-70, 6, (scale * SWEEPS, BEAMS)).round(2).clip(-95)
    times_s = {}
    for form, path in recordings(folder, rss_db):
        started = process_time()
        read_db = read_sweeps(str(path)).serving_db
        times_s[form] = process_time() - started
        if not np.array_equal(read_db.reshape(len(read_db), -1), rss_db):
            sys.exit(f"{form} was misread")
    for form, path, beams in codebooks(folder, scale * PATTERNS):
        started = process_time()
        codebook = Codebook.load(path)
        times_s[form] = process_time() - started
        if len(codebook.beams) != beams:
            sys.exit(f"{form} was misread")
    started = process_time()
    np.loadtxt(folder / "plain.csv", delimiter=",")
    return times_s | {"numpy.loadtxt on the first CSV": process_time() - started}


def oversized(folder: Path) -> Iterator[tuple[str, str]]:
    with (folder / "huge.csv").open("wb") as stream:
        stream.truncate(40 * MAX_FILE_BYTES)
    yield "a file of 10 GiB", "huge.csv"
    (folder / "line.csv").write_text("-1," * 30_000_000)
    yield "a line of 90 MB", "line.csv"
    (folder / "lines.csv").write_text("0\n" * 4 * MAX_FILE_LINES)
    yield "20 million lines", "lines.csv"
    with (folder / "claim.npy").open("wb") as stream:
        np.lib.format.write_array_header_1_0(
            stream, {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        )
    yield "a .npy header that claims 8 TB", "claim.npy"
    with (
        zipfile.ZipFile(folder / "bomb.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("rss.npy", "w") as member,
    ):
        for _ in range(600):
            member.write(bytes(2**20))
    yield "a .npz that unpacks to 600 MiB", "bomb.npz"
    (folder / "bomb.xlsx").hardlink_to(folder / "bomb.npz")
    yield "a workbook that unpacks to 600 MiB", "bomb.xlsx"
    with h5py.File(folder / "claim.h5", "w") as file:
        file.create_dataset("rss", (10**6, 10**6), "f8", chunks=(100, 100))
    yield "an HDF5 array that claims 8 TB", "claim.h5"
    (folder / "many.json").write_text("[" + "0," * 20_000_000 + "0]")
    yield "JSON of 20 million values", "many.json"
    os.mkfifo(folder / "pipe.csv")
    yield "a pipe with no writer", "pipe.csv"
    yield "/dev/zero", "/dev/zero"


def refusal_seconds(path: Path) -> float:
    """Return the CPU time of a whole command that must refuse this file."""
    before = os.times()
    done = subprocess.run(
        [sys.executable, "-m", "controller", "sweep", "--device", f"replay:{path}"],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES, MEMORY_CAP_BYTES)),
        check=False,
    )
    if done.returncode != 2:
        sys.exit(f"{path} was not refused: exit {done.returncode}\n{done.stderr}")
    after = os.times()
    return after.children_user + after.children_system - before.children_user - before.children_system


def main() -> None:
    scale = int(sys.argv[1]) if sys.argv[1:] else 1
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        load_times(folder / "imports", 1)
        usual, large = (load_times(folder / str(size), size * scale) for size in (1, 10))
        rows = [
            (form, f"{usual[form]:.3f}", f"{large[form]:.3f}", f"{large[form] / usual[form]:.1f}")
            for form in usual
        ]
        print_table([("Form", "seconds", "at ten times the size", "ratio"), *rows])
        print()
        refusals = [(case, f"{refusal_seconds(folder / file):.2f}") for case, file in oversized(folder)]
        print_table([("Refused within 512 MiB", "seconds, start-up included"), *refusals])


if __name__ == "__main__":
    main()
