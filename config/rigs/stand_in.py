"""Plays an array and its meters for the rig file that is named by its argument. Try it by hand, too.

PHASES a,b,... sets degrees, and BITS 01... one-bit elements. TURN deg moves the table and POS? asks it.
POWER? NAME reads a meter.
"""

import cmath
import math
import random
import sys

PEAK_DBM, NOISE_DBM, SIGMA_DB = -40.0, -85.0, 0.3
ELEMENTS = 64 if sys.argv[1:] == ["surface"] else 16
# For each meter, its paths: the angle from broadside, and the amplitude.
PATHS = {
    "signal": [(22, 1)],
    "interference": [(31, 1), (-48, 0.3)],
    "desk": [(-30, 1)],
    "door": [(14.5, 0.7)],
    "hall": [(48.6, 0.4)],
    "horn": [(0, 1)],
}


def main():
    chance = random.Random(1)
    scattered = [cmath.exp(2j * math.pi * chance.random()) for _ in range(ELEMENTS)]
    weights, table_deg = [1.0] * ELEMENTS, 0.0

    def field(meter):
        if meter == "surface":  # a weak path goes round the surface
            return 0.05 + sum(w * s for w, s in zip(weights, scattered, strict=True)) / ELEMENTS
        return sum(
            size * weight * cmath.exp(-1j * math.pi * index * math.sin(math.radians(angle + table_deg)))
            for angle, size in PATHS[meter]
            for index, weight in enumerate(weights)
        ) / len(weights)

    while True:
        match input("> ").split():
            case ["PHASES", phases] if phases.count(",") == ELEMENTS - 1:
                weights = [cmath.exp(1j * math.radians(float(phase))) for phase in phases.split(",")]
            case ["BITS", bits] if len(bits) == ELEMENTS:
                weights = [1 - 2 * int(bit) for bit in bits]
            case ["TURN", angle]:
                table_deg = float(angle)
            case ["POS?"]:
                print(table_deg)
            case ["POWER?", meter] if meter in (*PATHS, "surface"):
                power_mw = 10 ** (PEAK_DBM / 10) * abs(field(meter)) ** 2 + 10 ** (NOISE_DBM / 10)
                print(f"{10 * math.log10(power_mw) + chance.gauss(0, SIGMA_DB):.2f}")
            case _:
                print("ERROR", " ".join(__doc__.split("\n")[2:]))


if __name__ == "__main__":
    try:
        main()
    except (EOFError, KeyboardInterrupt):
        print()
