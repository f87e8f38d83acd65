import logging
import os
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import pytest

from controller.daemon.monitoring import logs
from controller.daemon.monitoring.logs import BURST_LINES, SECONDS_A_LINE, StderrLog, link_log


@pytest.fixture
def line():
    def format_error(link, message="down"):
        record = {"name": link_log(link).name, "msg": message, "levelno": logging.ERROR, "levelname": "ERROR"}
        return handler.format(logging.makeLogRecord(record))

    with closing(StderrLog()) as handler:
        handler.journal = True
        yield format_error


def test_a_flood_is_cut_counted_and_hides_no_other_link(line, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(logs, "time", SimpleNamespace(monotonic=lambda: now[0]))
    assert sum(bool(line("roof")) for _ in range(BURST_LINES + 80)) == BURST_LINES
    assert line("mast")
    now[0] += SECONDS_A_LINE
    assert line("roof") == "<3>link roof: down (80 earlier lines left out)\n"


def test_a_device_s_words_cannot_forge_a_line(line):
    assert line("roof", "bad\n<0>panic\x1b[2J") == "<3>link roof: bad <0>panic\\x1b[2J\n"


def test_the_journal_is_recognised_and_a_full_pipe_holds_up_nobody():
    script = """
import logging
from controller.daemon.monitoring.logs import StderrLog, link_log
logging.getLogger().addHandler(StderrLog())
for number in range(2_000):
    link_log(str(number)).warning("x" * 1_000)
"""
    reader, writer = os.pipe()
    stream = f"{os.fstat(writer).st_dev}:{os.fstat(writer).st_ino}"
    env = os.environ | {"JOURNAL_STREAM": stream}
    subprocess.run([sys.executable, "-c", script], stderr=writer, env=env, check=True, timeout=120)
    assert os.read(reader, 12) == b"<4>link 0: x"
    os.close(reader)
    os.close(writer)
