"""Start-up time: `beamctl align --device sim` may take at most 3 times as long as importing NumPy."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

LIMIT = 3.0
REPEATS = 21
BEAMCTL = str(Path(sys.executable).with_name("beamctl"))
BASELINE = 'python -c "import numpy"'
ALIGN = "beamctl align --device sim"
COMMANDS = {
    BASELINE: [sys.executable, "-c", "import numpy"],
    ALIGN: [BEAMCTL, "align", "--device", "sim"],
    "beamctl --help": [BEAMCTL, "--help"],
}


def wall_seconds(command: list[str]) -> float:
    # beamctl starts BLAS with one thread, so the baseline must be spared the thread pool too.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    started = time.perf_counter()
    subprocess.run(command, stdout=subprocess.DEVNULL, env=environment, check=True)
    return time.perf_counter() - started


def main() -> int:
    # The commands take turns, so that a change in the machine's load falls on all of them.
    turns = [{name: wall_seconds(command) for name, command in COMMANDS.items()} for _ in range(REPEATS)]
    medians_s = {name: statistics.median(turn[name] for turn in turns) for name in COMMANDS}
    for name, seconds in medians_s.items():
        print(f"{name:28} {seconds * 1e3:5.0f} ms  {seconds / medians_s[BASELINE]:.2f}x")
    held = medians_s[ALIGN] <= LIMIT * medians_s[BASELINE]
    print(f"median of {REPEATS}; align is {'within' if held else 'OVER'} its limit of {LIMIT:g}x")
    return 0 if held else 1


if __name__ == "__main__":
    sys.exit(main())
