"""The commands' CPU time and memory, against importing NumPy, at a usual size and at ten times that."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.table import Table

BEAMCTL = str(Path(sys.executable).with_name("beamctl"))
START_LIMIT = 3.0
GROWTH_LIMIT = 12.0
STARTS = ("--help", "align --device sim", "sweep --device sim --out a.csv")
SIZED = {
    "sweep --device sim,beams=1024 --out a.csv --repeat {}": 100,
    "sweep --device sim,beams=64,rx_beams=64 --out a.csv --repeat {}": 25,
    "align --device sim,beams={} --policy sweep --trace a.csv": 400,
    "track --device sim --rounds {}": 1_000,
    "bench --device sim --policy auto --trials {}": 100,
}


def usage(command: list[str], **options) -> tuple[int, float, float]:
    """Return a command's exit code, CPU seconds and peak megabytes."""
    # Through a small process, since a child starts with the peak memory of the process that forked it.
    script = (
        "import os,sys; _,s,u=os.wait4(os.spawnv(1,sys.argv[1],sys.argv[1:]),0); "
        "print(os.waitstatus_to_exitcode(s),sum(u[:2]),u[2])"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *command], capture_output=True, check=True, **options
    )
    code, seconds, kilobytes = done.stdout.split()[-3:]
    return int(code), float(seconds), int(kilobytes) / 1024


def cost(command: list[str]) -> tuple[float, float]:
    """Return a command's CPU seconds, and its peak memory in MB."""
    # beamctl starts BLAS with one thread, so the baseline must be spared the thread pool too.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    with TemporaryDirectory() as folder:
        code, seconds, megabytes = usage(command, env=environment, cwd=folder)
    if code:
        raise SystemExit(f"{' '.join(command)} failed")
    return seconds, megabytes


def tables() -> Iterator[Table]:
    commands = [[sys.executable, "-c", "import numpy"], *([BEAMCTL, *start.split()] for start in STARTS)]
    # The commands take turns, so that a change in the machine's load falls on all of them.
    turns = [[cost(command) for command in commands] for _ in range(7)]
    (numpy_s, _), *starts = map(min, zip(*turns, strict=True))
    table = Table(["`beamctl`", "CPU, s", "against `import numpy`", "MB"])
    for start, (seconds, megabytes) in zip(STARTS, starts, strict=True):
        table.add(f"`{start}`", f"{seconds:.2f}", f"{seconds / numpy_s:.1f}", f"{megabytes:.0f}")
        table.require(seconds <= START_LIMIT * numpy_s, f"at most {START_LIMIT:g} times NumPy's import")
    yield table

    table = Table(["`beamctl`", "N", "CPU, s", "at 10 N", "MB at 10 N"])
    for command, size in SIZED.items():
        (usual_s, _), (large_s, megabytes) = (
            cost([BEAMCTL, *command.format(count).split()]) for count in (size, 10 * size)
        )
        shown = command.format("N").replace(" --out a.csv", "").replace(" --device", "")
        table.add(f"`{shown}`", f"{size:,}", f"{usual_s:.2f}", f"{large_s:.2f}", f"{megabytes:.0f}")
        table.require(large_s <= GROWTH_LIMIT * usual_s, "time grows no faster than the size")
    yield table
