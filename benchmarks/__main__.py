"""The scoreboard: `python -m benchmarks [--write] [SECTION ...]` prints the tables of docs/results.md.

A section is a module of this folder with a function `tables()`. It exits 1 if a figure is past its limit.
"""

import argparse
import os
import re
import sys
from importlib import import_module
from pathlib import Path

RESULTS = Path(__file__).parent.parent / "docs" / "results.md"
_BLOCK = re.compile(r"<!-- (\w+) -->\n.*?<!-- end -->", re.DOTALL)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", help="by default, every section of docs/results.md")
    parser.add_argument("--write", action="store_true", help="also put the tables into docs/results.md")
    options = parser.parse_args()
    failures = []
    for name in options.sections or _BLOCK.findall(RESULTS.read_text()):
        tables = list(import_module(f"benchmarks.{name}").tables())
        text = "\n\n".join(table.markdown() for table in tables)
        print(f"{name}\n\n{text}\n", flush=True)
        failures += [f"{name}: {failure}" for table in tables for failure in table.failures]
        if options.write:
            _write(name, text)
    sys.exit("\n".join(failures) or None)


def _write(name: str, text: str) -> None:
    block = f"<!-- {name} -->\n{text}\n<!-- end -->"
    RESULTS.write_text(_BLOCK.sub(lambda old: block if old[1] == name else old[0], RESULTS.read_text()))


if __name__ == "__main__":
    main()
