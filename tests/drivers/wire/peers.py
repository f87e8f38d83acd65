"""Radios as a third party might write them from the protocol's description, with none of our code."""

import os
import select
import socket
import threading
import time
import tty

import zmq


def crc16(data):
    crc = 0xFFFF
    for byte in data:
        crc ^= byte << 8
        for _ in range(8):
            crc = (crc << 1 ^ 0x1021 if crc & 0x8000 else crc << 1) & 0xFFFF
    return crc


def sealed(line):
    return b"%b *%04X" % (line, crc16(line))


def level(beam):
    return -40.25 - beam


class Firmware:
    """Beam b reads `level(b)`. Each of `tricks` answers one MEASURE, given its number and the right reply."""

    def __init__(self, info=b"beamctl=1 beams=16", tricks=()):
        self.info = info
        self.tricks = list(tricks)
        self.requests = []
        self.selected = None

    def __call__(self, line):
        self.requests.append(line)
        number, command, *beams = line.split(b" *")[0].split()
        if command == b"INFO":
            return [b"%b OK %b\n" % (number, self.info)]
        crc = b"crc=1" in self.info
        if crc and line != sealed(line[:-6]):
            return []
        if any(int(beam) >= 16 for beam in beams):
            reply = number + b" ERR no such beam"
        elif command == b"SELECT":
            self.selected = int(beams[0])
            reply = number + b" OK"
        else:
            reply = number + b" OK" + b"".join(b" %.2f" % level(int(beam)) for beam in beams)
        reply = (sealed(reply) if crc else reply) + b"\n"
        return self.tricks.pop(0)(number, reply) if self.tricks and command == b"MEASURE" else [reply]

    def count(self, command):
        return sum(command in line for line in self.requests)


class Peer:
    """Runs `firmware` in a thread. It returns chunks to send, and seconds to pause between them."""

    def __init__(self, firmware):
        self.firmware = firmware
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def stop(self):
        self._stopping.set()
        self._thread.join()

    def _respond(self, line, send):
        for chunk in self.firmware(line):
            if self._stopping.is_set():
                return
            if isinstance(chunk, bytes):
                send(chunk)
            else:
                self._stopping.wait(chunk)

    def _ready(self, reading=(), writing=()):
        while not self._stopping.is_set():
            if any(select.select(reading, writing, (), 0.02)):
                return True
        return False

    def _converse(self, descriptor):
        def send(data):
            while data and self._ready(writing=[descriptor]):
                data = data[os.write(descriptor, data) :]

        os.set_blocking(descriptor, False)
        pending = b""
        while self._ready([descriptor]) and (data := os.read(descriptor, 4096)):
            *lines, pending = (pending + data).split(b"\n")
            for line in lines:
                self._respond(line, send)


class PtyPeer(Peer):
    def __init__(self, firmware):
        self._master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.device = os.ttyname(self.slave)
        super().__init__(firmware)

    def _serve(self):
        self._converse(self._master)
        os.close(self._master)
        os.close(self.slave)


class TcpPeer(Peer):
    def __init__(self, firmware):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.device = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"
        super().__init__(firmware)

    def _serve(self):
        with self._listener:
            while self._ready([self._listener]):
                with self._listener.accept()[0] as client:
                    try:
                        self._converse(client.fileno())
                    except ConnectionError:
                        continue


class RouterPeer(Peer):
    kind = zmq.ROUTER

    def __init__(self, firmware):
        self._socket = zmq.Context.instance().socket(self.kind)
        self.device = f"zmq+tcp://127.0.0.1:{self._socket.bind_to_random_port('tcp://127.0.0.1')}"
        super().__init__(firmware)

    def _serve(self):
        while not self._stopping.is_set():
            if self._socket.poll(20):
                self._take()
        self._socket.close(0)

    def _take(self):
        client, delimiter, line = self._socket.recv_multipart()
        self._respond(line, lambda chunk: self._socket.send_multipart([client, delimiter, chunk]))


class RepPeer(RouterPeer):
    kind = zmq.REP

    def _take(self):
        self._respond(self._socket.recv(), lambda chunk: self._socket.send(chunk.strip()))


def wait_until(condition):
    deadline = time.monotonic() + 30
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
