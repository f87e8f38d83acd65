"""Loads a million probes in each form beside numpy.loadtxt, then times refusals under a memory cap.

Run with `python -m benchmarks.loading`. Times are CPU seconds.
"""

import os
import resource
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from time import process_time

import numpy as np
from scipy.io import savemat

from controller.cli.views.output import print_table
from drivers import open_radio
from drivers.limits import MAX_FILE_BYTES, MAX_FILE_LINES

SWEEPS, BEAMS = 15_625, 64
MEMORY_CAP_BYTES = 512 * 2**20


def recordings(folder: Path, rss_db: np.ndarray) -> Iterator[tuple[str, str]]:
    np.savetxt(folder / "plain.csv", rss_db, fmt="%.2f", delimiter=",")
    yield "CSV, a row a sweep", "plain.csv"
    text = (folder / "plain.csv").read_text().replace(",", ";").replace(".", ",")
    (folder / "excel.csv").write_text(text.replace("-", "\N{MINUS SIGN}"), encoding="utf-16")
    yield "the same in UTF-16, decimal commas, Unicode minus", "excel.csv"
    for name, others in (("log.csv", 0), ("wide_log.csv", 16)):
        with (folder / name).open("w") as log:
            log.write("time,beam,rss" + "".join(f",extra{chr(97 + n)}" for n in range(others)) + "\n")
            for probe, value in enumerate(rss_db.ravel().tolist()):
                log.write(f"{probe / 1000},{probe % BEAMS},{value}{',12.5' * others}\n")
        yield f"CSV, a row a probe, {3 + others} columns", name
    (folder / "sweeps").mkdir()
    for index, sweep in enumerate(rss_db.tolist()):
        (folder / "sweeps" / f"{index}.txt").write_text("\n".join(map(str, sweep)))
    yield f"a folder of {SWEEPS:,} files", "sweeps"
    np.save(folder / "a.npy", rss_db)
    np.savez_compressed(folder / "a.npz", rss_db=rss_db)
    savemat(folder / "a.mat", {"rss_db": rss_db}, do_compression=True)
    yield from ((suffix, f"a{suffix}") for suffix in (".npy", ".npz", ".mat"))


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
    rss_db = np.random.default_rng(1).normal(-70, 6, (SWEEPS, BEAMS)).round(2).clip(-95)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        forms = list(recordings(folder, rss_db))
        started = process_time()
        np.loadtxt(folder / "plain.csv", delimiter=",")
        reference_s = process_time() - started
        rows = [("A million probes as", "seconds", "times numpy.loadtxt on the plain CSV")]
        for form, file in forms:
            started = process_time()
            with open_radio(f"replay:{folder / file},row={SWEEPS - 1}") as radio:
                seconds = process_time() - started
                if radio.measure(range(BEAMS)) != rss_db[-1].tolist():
                    sys.exit(f"{form} was misread")
            rows.append((form, f"{seconds:.2f}", f"{seconds / reference_s:.1f}"))
        print_table(rows)
        print()
        refusals = [(case, f"{refusal_seconds(folder / file):.2f}") for case, file in oversized(folder)]
        print_table([("Refused within 512 MiB", "seconds, start-up included"), *refusals])


if __name__ == "__main__":
    main()
