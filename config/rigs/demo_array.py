"""A stand-in for an array and a power meter, for demo.yaml. Beam 41 is best. Try it by hand, too."""

import random

BEST_BEAM = 41
NOISE_DBM = -80.0


def main():
    noise = random.Random(1)
    beam, transmitting = 0, False
    while True:
        match input("> ").split():
            case ["TX", "ON" | "OFF" as state]:
                transmitting = state == "ON"
                print("OK")
            case ["BEAM", index] if index.isdecimal() and int(index) < 64:
                beam = int(index)
                print("OK", beam)
            case ["POWER?"]:
                lobe_dbm = -45 - 9 * abs(beam - BEST_BEAM) ** 0.35
                print(f"RSS {(lobe_dbm if transmitting else NOISE_DBM) + noise.gauss(0, 0.5):.2f} dBm")
            case _:
                print("ERROR the commands are TX ON, TX OFF, BEAM 0 to BEAM 63, and POWER?")


if __name__ == "__main__":
    try:
        main()
    except (EOFError, KeyboardInterrupt):
        print()
