"""How long each form of file takes to load, whether the limits hold in little memory, and a large plot."""

import json
import logging
import os
import resource
import sys
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from functools import partial
from pathlib import Path
from time import process_time
from timeit import repeat

import numpy as np

from benchmarks.commands import usage
from benchmarks.table import Table
from drivers import Codebook
from drivers.limits import MAX_FILE_BYTES, MAX_FILE_LINES
from drivers.replay import read_sweeps

BEAMS, SWEEPS = 64, 200
CAP_BYTES = 512 * 2**20


def write(path: Path, rows: Iterable[object], delimiter: str = ",") -> Path:
    lines = (delimiter.join(map(str, row)) if isinstance(row, list | tuple) else str(row) for row in rows)
    path.write_text("\n".join(lines) + "\n")
    return path


def forms(folder: Path, rss_db: np.ndarray) -> Iterator[tuple[str, Path]]:
    sweeps = rss_db.tolist()
    probes = [(beam, rss) for sweep in sweeps for beam, rss in enumerate(sweep)]
    yield "a row a sweep", write(folder / "plain.csv", sweeps)
    yield "a row a probe", write(folder / "log.csv", ["beam,rss", *probes])
    yield "key=value", write(folder / "a.log", (f"beam={beam} rssi={rss}" for beam, rss in probes))
    yield "JSON", write(folder / "a.json", [json.dumps([{"beam": beam, "rss": rss} for beam, rss in probes])])
    (folder / "sweeps").mkdir()
    for index, sweep in enumerate(sweeps):
        write(folder / "sweeps" / f"{index}.txt", sweep)
    yield "a file a sweep", folder / "sweeps"
    np.savez_compressed(folder / "a.npz", rss_db=rss_db)
    yield ".npz", folder / "a.npz"
    fields = [[field, 0, 0, 0] for field in 10 ** (rss_db.ravel() / 20)]
    yield "HFSS .ffd", write(folder / "a.ffd", [f"0 60 {len(sweeps)}", f"0 360 {BEAMS}", *fields], " ")


def load_seconds(folder: Path, sweeps: int) -> dict[str, float]:
    folder.mkdir()
    rss_db = np.random.default_rng(1).normal(-70, 6, (sweeps, BEAMS)).round(2).clip(-95)
    loads = {}
    for form, path in forms(folder, rss_db):
        loads[form] = partial(Codebook.load if path.suffix == ".ffd" else read_sweeps, str(path))
        assert np.array_equal(getattr(loads[form](), "serving_db", rss_db), rss_db), f"{form} was misread"
    loads["loadtxt"] = partial(np.loadtxt, folder / "plain.csv", delimiter=",")
    return {form: min(repeat(load, timer=process_time, number=1, repeat=3)) for form, load in loads.items()}


def oversized(folder: Path) -> Iterator[Path]:
    os.truncate(write(folder / "huge.csv", []), 40 * MAX_FILE_BYTES)
    write(folder / "line.csv", ["-1," * 30_000_000])
    write(folder / "lines.csv", ["0\n" * 4 * MAX_FILE_LINES])
    write(folder / "many.json", ["[" + "0," * 20_000_000 + "0]"])
    with (folder / "claim.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
        np.lib.format.write_array_header_1_0(stream, header)
    with zipfile.ZipFile(folder / "bomb.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("rss.npy", bytes(MAX_FILE_BYTES + 1))
    os.mkfifo(folder / "pipe.csv")
    yield from (path for path in folder.iterdir() if not path.is_dir())


def beamctl(*arguments: object, capped: bool = False) -> tuple[int, float, float]:
    """Return a command's exit code, CPU seconds and peak megabytes."""
    cap = partial(resource.setrlimit, resource.RLIMIT_AS, (CAP_BYTES, CAP_BYTES)) if capped else None
    return usage([sys.executable, "-m", "controller", *map(str, arguments)], preexec_fn=cap)


def tables() -> Iterator[Table]:
    logging.getLogger("drivers.files").setLevel(logging.ERROR)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        usual, large = (load_seconds(folder / str(scale), scale * SWEEPS) for scale in (1, 10))
        table, loadtxt_s = Table(["Form", "x loadtxt", "Growth at ten times the size"]), large.pop("loadtxt")
        for form, seconds in large.items():
            table.add(form, f"{seconds / loadtxt_s:.1f}", f"{seconds / usual[form]:.0f}")
            table.require(seconds < 20 * usual[form], "loading must grow in step with the size")
        yield table

        table = Table(["Command", "CPU, x `--version`", "MB"])
        start_s = beamctl("--version")[1]
        runs = [beamctl("sweep", "--device", f"replay:{path}", capped=True) for path in oversized(folder)]
        codes, seconds, megabytes = zip(*runs, strict=True)
        table.add(f"worst of {len(runs)} refusals", f"{max(seconds) / start_s:.0f}", f"{max(megabytes):.0f}")
        table.require(set(codes) == {2}, "each must be refused as input")
        for size in ("1024", "32x32"):
            beamctl("codebook", "make", "dft", "--elements", size, "--out", book := folder / f"{size}.csv")
            code, plot_s, plot_mb = beamctl("codebook", "plot", book, "--out", folder / f"{size}.png")
            table.add(f"plot of {size} beams", f"{plot_s / start_s:.0f}", f"{plot_mb:.0f}")
            table.require(code == 0 and plot_mb <= 300, "at most 300 MB")
        yield table
