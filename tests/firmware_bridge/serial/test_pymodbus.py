"""Our Modbus against an independent one, in both roles."""

import asyncio
import struct
import threading
from contextlib import contextmanager

import pytest
from pymodbus import FramerType
from pymodbus.client import ModbusSerialClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from firmware_bridge.device import DeviceSpec
from firmware_bridge.probe import probe
from firmware_bridge.serial.source import SerialSource
from tests.end_to_end.rigs import PATIENCE_S, free_port
from tests.firmware_bridge.serial.devices import PtyDevice

CELLS = [3301, 3302, 3303, 3304]
MINUS_520 = 0x10000 - 520


def jk_registers():
    memory = bytearray(0xBA)
    struct.pack_into(">4H", memory, 0, *CELLS)
    struct.pack_into(">I", memory, 0x40, 0b1111)
    struct.pack_into(">I4xihh", memory, 0x90, 13_210, -5200, 210, 210)
    return list(struct.unpack(">93H", memory))


MAPS = {
    "seplos-v3": {
        0x1000: [1321, MINUS_520, 7500, 10_000, *[0] * 13],
        0x1100: [*CELLS, *[0] * 12, *[2941] * 4, *[2731] * 6],
    },
    "pace-modbus": {0: [MINUS_520, 1321, *[0] * 13, *CELLS, *[0] * 12, *[210] * 6]},
    "jk-modbus": {0x1200: jk_registers()},
}


@contextmanager
def pymodbus_server(blocks):
    """RTU frames over TCP, as a serial-to-Ethernet adapter passes them on."""

    async def start():
        data = [
            SimData(at, values=words, datatype=DataType.REGISTERS) for at, words in blocks.items()
        ]
        server = ModbusTcpServer(SimDevice(5, data), framer=FramerType.RTU, address=address)
        await server.serve_forever(background=True)
        return server

    address, loop = ("127.0.0.1", free_port()), asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    server = asyncio.run_coroutine_threadsafe(start(), loop).result(PATIENCE_S)
    try:
        yield "socket://{}:{}".format(*address)
    finally:
        asyncio.run_coroutine_threadsafe(server.shutdown(), loop).result(PATIENCE_S)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def look_at(url, protocol):
    device = DeviceSpec(name="house", protocol=protocol, address=5, poll_s=0.1)
    return probe(SerialSource(url, [device]), [device])["house"]


@pytest.mark.parametrize("protocol", MAPS)
def test_we_read_a_pymodbus_server(protocol):
    with pymodbus_server(MAPS[protocol]) as url:
        sample = look_at(url, protocol).samples[-1]
    assert (sample.voltage_v, sample.current_a, sample.temperature_c) == (13.21, -5.2, 21)
    assert sample.cells_v == (3.301, 3.302, 3.303, 3.304)


def test_its_refusal_is_put_in_words():
    with pymodbus_server(MAPS["pace-modbus"]) as url:
        assert "no such register" in look_at(url, "seplos-v3").failure


@pytest.mark.parametrize(
    ("protocol", "read", "first", "expected"),
    [
        ("seplos-v3", "read_input_registers", 0x1000, [1330, MINUS_520, 7500, 10_000]),
        ("pace-modbus", "read_holding_registers", 15, [3321, 3325, 3329, 3325]),
        ("jk-modbus", "read_holding_registers", 0x1202, [3325, 3329, 3325, 0]),
    ],
)
def test_a_pymodbus_client_reads_our_simulator(tmp_path, protocol, read, first, expected):
    link = str(tmp_path / "bms")
    with PtyDevice(protocol, link, address=5), ModbusSerialClient(link, timeout=30) as client:
        assert getattr(client, read)(first, count=4, device_id=5).registers == expected
        assert getattr(client, read)(0x1F00, count=4, device_id=5).exception_code == 2
