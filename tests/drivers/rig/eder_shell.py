"""Stands in for eder.py of the Sivers SDK: run by `python -i`, it records each call in calls.txt."""

import os
import sys
import time
from pathlib import Path

Path("pid.txt").write_text(str(os.getpid()))
Path("eder.info").write_text(os.environ.get("LD_LIBRARY_PATH", ""))


class Recorder:
    def __init__(self, name):
        self._name = name

    def __getattr__(self, attribute):
        return Recorder(f"{self._name}.{attribute}")

    def __call__(self, *arguments):
        call = f"{self._name}({', '.join(map(str, arguments))})"
        with Path("calls.txt").open("a") as calls:
            print(call, file=calls)
        if call == os.environ.get("EDER_RAISES"):
            raise OSError("SPI write failed")
        if call == os.environ.get("EDER_CRASHES"):
            os._exit(7)
        if call == os.environ.get("EDER_HANGS"):
            time.sleep(600)
        if call == "eder.init()":
            print("  Chip reset.")
            return "EDER_NO_CHIP" not in os.environ
        return None


print("Connecting to motherboard with serial number", sys.argv[-1])
if os.environ.get("EDER_RAISES") == "before":
    raise OSError("no such board")
if "/usr/local/lib" not in os.environ.get("LD_LIBRARY_PATH", "").split(":"):
    raise OSError("libftd2xx.so: cannot open shared object file")
print(os.environ.get("EDER_SAYS", ""))
eder = Recorder("eder")
if os.environ.get("EDER_RAISES") == "after":
    raise ImportError("no plots")
