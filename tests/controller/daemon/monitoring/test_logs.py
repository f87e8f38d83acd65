import logging
import os
import subprocess
import sys

from controller.daemon.monitoring.logs import BURST_LINES, SECONDS_A_LINE, LineFormatter, LogRateLimit


def record(link, message="down"):
    return logging.makeLogRecord({"name": "link", "link": link, "msg": message, "levelno": logging.ERROR})


def test_a_flood_is_cut_counted_and_hides_no_other_link():
    now = [0.0]
    guard = LogRateLimit(lambda: now[0])
    assert sum(guard.filter(record("roof")) for _ in range(BURST_LINES + 80)) == BURST_LINES
    assert guard.filter(record("mast"))
    now[0] += SECONDS_A_LINE
    assert guard.filter(later := record("roof"))
    assert LineFormatter(journal=True).format(later) == "<3>link roof: down (80 earlier lines left out)\n"


def test_a_device_s_words_cannot_forge_a_line():
    line = LineFormatter(journal=True).format(record("roof", "bad\n<0>panic\x1b[2J"))
    assert line == "<3>link roof: bad <0>panic\\x1b[2J\n"


def test_the_journal_is_recognised_and_a_full_pipe_holds_up_nobody():
    script = """
import logging
from controller.daemon.monitoring.logs import LinkLog, StderrLog
logging.getLogger().addHandler(StderrLog())
for number in range(2_000):
    LinkLog(str(number)).warning("x" * 1_000)
"""
    reader, writer = os.pipe()
    stream = f"{os.fstat(writer).st_dev}:{os.fstat(writer).st_ino}"
    env = os.environ | {"JOURNAL_STREAM": stream}
    subprocess.run([sys.executable, "-c", script], stderr=writer, env=env, check=True, timeout=120)
    assert os.read(reader, 12) == b"<4>link 0: x"
    os.close(reader)
    os.close(writer)
