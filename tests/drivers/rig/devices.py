"""Stand-ins for instruments, on real ptys and loopback sockets, and the link that they all look at."""

import os
import select
import socket
import threading
import time
import tty
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import zmq

from drivers.errors import DeviceError
from drivers.lock import hold

PATIENCE_S = 30
BEST = 41


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.005)


def rss_dbm(beam, best=BEST):
    return round(-40 - 9 * abs(beam - best) ** 0.35, 2)


class Array:
    """Answers `BEAM n`, `RSS?`, `ON` and `OFF`. `replies` overrides a command with text or a function."""

    def __init__(self, **replies):
        self.beam = 0
        self.replies = replies

    def __call__(self, command):
        verb, _, argument = command.partition(" ")
        if verb == "BEAM":
            self.beam = int(argument)
        reply = self.replies.get(verb.rstrip("?"), f"{rss_dbm(self.beam)}\n" if verb == "RSS?" else "OK\n")
        return reply() if callable(reply) else reply


class Device:
    """Serves `answer(command) -> text or None` in a thread, and keeps the commands in `heard`."""

    def __init__(self, answer):
        self.answer = answer
        self.heard = []
        self.stopping = threading.Event()
        self._thread = threading.Thread(target=self.serve, daemon=True)
        self._thread.start()

    def handle(self, command):
        self.heard.append(command)
        return self.answer(command)

    def stop(self):
        self.stopping.set()
        self._thread.join(PATIENCE_S)


class LineDevice(Device):
    terminator = b"\n"
    descriptor = None

    def say(self, text):
        os.write(self.descriptor, text.encode())

    def converse(self, until):
        pending = b""
        with suppress(OSError):
            while not until():
                if not select.select([self.descriptor], [], [], 0.01)[0]:
                    continue
                if not (data := os.read(self.descriptor, 4096)):
                    return
                *commands, pending = (pending + data).split(self.terminator)
                for command in commands:
                    self.say(self.handle(command.decode()) or "")


def _unlocked_pty():
    """Names of ptys are used again, and another test's rig may still hold the lock on a closed one."""
    descriptor, port = os.openpty()
    try:
        hold([os.ttyname(port)]).close()
    except DeviceError:
        other = _unlocked_pty()
        os.close(descriptor)
        os.close(port)
        return other
    return descriptor, port


class SerialDevice(LineDevice):
    def __init__(self, answer, terminator=b"\n"):
        self.terminator = terminator
        self.descriptor, self.port = _unlocked_pty()
        tty.setraw(self.port)
        self.address = os.ttyname(self.port)
        super().__init__(answer)

    def serve(self):
        self.converse(self.stopping.is_set)
        os.close(self.descriptor)
        os.close(self.port)

    def say_unasked(self, text):
        """Return once the text waits at the port."""
        self.say(text)
        assert select.select([self.port], [], [], PATIENCE_S)[0]


class TcpDevice(LineDevice):
    """Takes one client at a time. `hang_up` drops the present one."""

    def __init__(self, answer, greeting=""):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._greeting = greeting
        self._hanging_up = False
        self.port = self._listener.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{self.port}"
        super().__init__(answer)

    def serve(self):
        with self._listener:
            while not self.stopping.is_set():
                if select.select([self._listener], [], [], 0.01)[0]:
                    with self._listener.accept()[0] as client:
                        self.descriptor = client.fileno()
                        self.say(self._greeting)
                        self.converse(lambda: self._hanging_up or self.stopping.is_set())
                    self._hanging_up = False

    def hang_up(self):
        wait_until(lambda: self.descriptor is not None)
        self._hanging_up = True
        wait_until(lambda: not self._hanging_up)


class ZmqDevice(Device):
    kind = zmq.REP

    def __init__(self, answer):
        self._socket = zmq.Context.instance().socket(self.kind)
        self._socket.linger = 0
        self.address = f"zmq+tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        super().__init__(answer)

    def serve(self):
        with self._socket:
            while not self.stopping.is_set():
                if self._socket.poll(10):
                    self._socket.send_string(self.handle(self._socket.recv_string()) or "")


class HttpDevice(Device):
    """`answer` gets the path and query, and returns a body or (status, body). No length is sent."""

    def __init__(self, answer):
        device = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = self.rfile.read(int(self.headers["Content-Length"])).decode()
                self.do_GET(f" {self.headers['Content-Type']} {body}")

            def do_GET(self, posted=""):
                reply = device.handle(self.path + posted) or ""
                status, body = reply if isinstance(reply, tuple) else (200, reply)
                with suppress(OSError):
                    self.send_response(status)
                    self.end_headers()
                    self.wfile.write(body.encode())

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self._server.timeout = 0.01
        self.address = f"http://127.0.0.1:{self._server.server_port}"
        super().__init__(answer)

    def serve(self):
        with self._server:
            while not self.stopping.is_set():
                self._server.handle_request()
