"""Stands in for eder.py of the Sivers SDK: run by `python -i`, it records each call in calls.txt."""

import os
import sys
import time
from pathlib import Path

Path("pid.txt").write_text(str(os.getpid()))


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


print("Connecting to motherboard with serial number", sys.argv[-1])
if os.environ.get("EDER_RAISES") == "before":
    raise OSError("no such board")
eder = Recorder("eder")
if os.environ.get("EDER_RAISES") == "after":
    raise ImportError("no plots")
