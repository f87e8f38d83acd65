"""A stand-in for an uncalibrated array of 16 elements and a power meter, for phased.yaml.

The source is at broadside, or at as many degrees as the environment variable SOURCE_AZIMUTH says.
"""

import cmath
import math
import os
import random

ELEMENTS = 16
PEAK_DBM, NOISE_DBM = -40.0, -80.0


def main():
    chance = random.Random(1)
    step_rad = math.pi * math.sin(math.radians(float(os.environ.get("SOURCE_AZIMUTH", "0"))))
    arriving_rad = [chance.uniform(-math.pi, math.pi) - step_rad * element for element in range(ELEMENTS)]
    phases_rad = [0.0] * ELEMENTS
    while True:
        match input("> ").split():
            case ["PHASES", phases] if phases.count(",") == ELEMENTS - 1:
                phases_rad = [math.radians(float(phase)) for phase in phases.split(",")]
            case ["POWER?"]:
                field = sum(cmath.exp(1j * (a + b)) for a, b in zip(arriving_rad, phases_rad, strict=True))
                power_mw = 10 ** (PEAK_DBM / 10) * abs(field / ELEMENTS) ** 2 + 10 ** (NOISE_DBM / 10)
                print(f"{10 * math.log10(power_mw) + chance.gauss(0, 0.3):.2f}")
            case _:
                print(f"ERROR the commands are PHASES with {ELEMENTS} angles parted by commas, and POWER?")


if __name__ == "__main__":
    try:
        main()
    except (EOFError, KeyboardInterrupt):
        print()
