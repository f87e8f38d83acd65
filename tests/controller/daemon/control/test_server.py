"""The control server on its own, where its clock and limits can be set."""

import asyncio
import json
from types import SimpleNamespace

import pytest

from controller.daemon.control import server as control
from controller.daemon.control.protocol import socket_address
from drivers import InputError
from drivers.limits import MAX_CONTROL_REQUESTS_PER_S


def with_server(path, scenario):
    """Run `scenario(exchange)`, where `exchange` sends bytes to a server that answers "hello"."""

    async def answer(_line):
        return "hello"

    async def exchange(data):
        with socket_address(path) as address:
            reader, writer = await asyncio.open_unix_connection(address)
        writer.write(data)
        reply = await reader.read()
        writer.close()
        return json.loads(reply or "null")

    async def main():
        server = control.ControlServer(path)
        await server.start(answer)
        try:
            await scenario(exchange)
        finally:
            server.close()

    asyncio.run(main())


def test_requests_past_the_rate_are_refused_for_the_rest_of_that_second(tmp_path, monkeypatch):
    now = [0.0]
    monkeypatch.setattr(control, "time", SimpleNamespace(monotonic=lambda: now[0]))

    async def scenario(exchange):
        for _ in range(MAX_CONTROL_REQUESTS_PER_S):
            assert await exchange(b"{}\n") == {"result": "hello"}
        assert "ask less often" in (await exchange(b"{}\n"))["error"]
        now[0] += 1
        assert await exchange(b"{}\n") == {"result": "hello"}

    with_server(tmp_path / "s", scenario)


def test_a_client_that_never_ends_its_line_is_dropped(tmp_path, monkeypatch):
    monkeypatch.setattr(control, "CLIENT_TIMEOUT_S", 0.05)

    async def scenario(exchange):
        assert await exchange(b"{") is None

    with_server(tmp_path / "s", scenario)


def test_a_file_in_the_socket_s_place_is_kept(tmp_path):
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(InputError, match="is no socket"):
        control.ControlServer(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "precious"
