"""The contract suite, then a whole commissioning, through a gateway to the simulated PLC."""

import contextlib
import json
import socket
import socketserver
import threading

import pytest

from fritae_hil import Loop, TagError
from fritae_hil.testing.contract import DriverContract

# The gateway reaches into the simulator's memory, so one of its own protocols is enough.
pytestmark = pytest.mark.fritae(protocol="modbus")


class Gateway(socketserver.ThreadingTCPServer):
    def __init__(self, plc):
        super().__init__(("127.0.0.1", 0), Conversation)
        self.plc, self.links = plc, []

    def cut_links(self):
        for link in self.links:
            with contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)


class Conversation(socketserver.StreamRequestHandler):
    def handle(self):
        self.server.links.append(self.request)
        with contextlib.suppress(OSError):
            for request in map(json.loads, self.rfile):
                try:
                    self.server.plc.poke(request.get("write", {}))
                    reply = {"values": self.server.plc.peek(request.get("read", []))}
                except TagError as error:
                    reply = {"error": str(error)}
                self.wfile.write(json.dumps(reply).encode() + b"\n")


@pytest.fixture
def gateway(fritae_plc):
    with Gateway(fritae_plc) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.cut_links()
        server.shutdown()


def connection_to(gateway):
    host, port = gateway.server_address
    return {"protocol": "jsonline", "host": host, "port": port, "timeout": 30}


class TestContract(DriverContract):
    @pytest.fixture
    def connection(self, gateway):
        return connection_to(gateway)

    @pytest.fixture
    def cut_link(self, gateway):
        return gateway.cut_links


def test_a_loop_is_commissioned_through_the_driver(gateway, tmp_path):
    config = {
        "name": "TIC-101",
        "sample_time": 0.1,
        "connection": connection_to(gateway),
        "block": {"loop_id": 1},
        "test": {"step": 5, "rest": 5, "duration": 100, "pv_low": 40, "pv_high": 65},
    }
    verification = Loop(config, out=tmp_path / "run", confirm=True).run()
    assert verification.outcome == "kept"
    assert verification.itae_after < verification.itae_before / 2
