"""A JBD BMS on a fake radio, under the real aiobmsble where Python is new enough for it.

On Python 3.11 a stand-in takes the library's place. It has the same interface, and its one driver
reads the same frames with our own decoder, so all of our code runs there too.
"""

import asyncio
import sys
from importlib.util import find_spec
from types import ModuleType, SimpleNamespace

from firmware_bridge.protocols import jbd
from firmware_bridge.protocols.decoding import decode_capture

ADDRESS = "A4:C1:37:00:11:22"
HAS_LIBRARY = find_spec("aiobmsble") is not None
REQUESTS = [jbd.seal(0xA5, command) for command in (3, 4)]
_NOTIFICATION_BYTES = 20


class Radio:
    def __init__(self, replies):
        """`replies` are the frames for JBD's two requests."""
        self.replies = dict(zip(REQUESTS, replies, strict=True))
        self.is_heard = True
        self.written = []
        self.connections = self.open_connections = 0

    def install(self, setattr, setitem):
        """Takes pytest's `monkeypatch` methods, or the plain built-ins."""
        if not HAS_LIBRARY:
            for name, module in _stand_in(self).items():
                setitem(sys.modules, name, module)
        setitem(sys.modules, "firmware_bridge.bluetooth.reading", reading := _fresh("reading"))
        setattr(reading, "BleakScanner", lambda: _Scanner(self))
        setitem(sys.modules, "firmware_bridge.bluetooth.source", source := _fresh("source"))
        if HAS_LIBRARY:
            from aiobmsble import basebms

            setattr(basebms, "BleakClient", lambda *_args, **_options: _Client(self))
            setattr(basebms, "establish_connection", lambda **_options: _Client(self).connect())
        return source


def fadewatch_with(replies):
    """The command line that runs fadewatch on such a radio."""
    program = (
        "import operator, sys\n"
        "from edge.cli.main import main\n"
        f"from {__name__} import Radio\n"
        f"Radio({replies}).install(setattr, operator.setitem)\n"
        "sys.exit(main())"
    )
    return sys.executable, "-c", program


def _fresh(name):
    """The module, run anew, so that it binds whatever library is installed now."""
    spec = find_spec(f"firmware_bridge.bluetooth.{name}")
    module = ModuleType(spec.name)
    module.__spec__ = spec
    spec.loader.exec_module(module)
    return module


class _Scanner:
    def __init__(self, radio):
        self._radio = radio
        device = SimpleNamespace(address=ADDRESS, name="JBD-TEST", details={})
        advertisement = SimpleNamespace(
            local_name=device.name,
            service_uuids=["0000ff00-0000-1000-8000-00805f9b34fb"],
            manufacturer_data={},
            service_data={},
        )
        self.discovered_devices_and_advertisement_data = {ADDRESS: (device, advertisement)}

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_error):
        pass

    async def advertisement_data(self):
        while not self._radio.is_heard:
            await asyncio.sleep(0.01)
        yield self.discovered_devices_and_advertisement_data[ADDRESS]


class _Client:
    services = SimpleNamespace(get_characteristic=lambda _char: None)

    def __init__(self, radio):
        self._radio = radio
        self.is_connected = False

    async def connect(self):
        self.is_connected = True
        self._radio.connections += 1
        self._radio.open_connections += 1
        return self

    async def disconnect(self):
        self._radio.open_connections -= self.is_connected
        self.is_connected = False

    async def start_notify(self, _char, callback):
        self._notify = callback

    async def write_gatt_char(self, _char, data, response=False):
        self._radio.written.append(bytes(data))
        reply = self._radio.replies[bytes(data)]
        if isinstance(reply, Exception):
            raise reply
        for start in range(0, len(reply), _NOTIFICATION_BYTES):
            self._notify(None, bytearray(reply[start : start + _NOTIFICATION_BYTES]))


def _stand_in(radio):
    class Driver:
        def __init__(self, _device):
            self._client = _Client(radio)

        async def __aenter__(self):
            await self._client.connect()
            return self

        async def __aexit__(self, *_error):
            await self._client.disconnect()

        async def async_update(self):
            received = bytearray()
            await self._client.start_notify(None, lambda _sender, data: received.extend(data))
            for request in REQUESTS:
                await self._client.write_gatt_char(None, request)
            (pack,) = decode_capture(jbd.FAMILY, bytes(received))
            on_a_cell = SimpleNamespace(name="CELL")
            return {
                "voltage": pack.voltage_v,
                "current": pack.current_a,
                "battery_level": pack.soc_pct,
                "cycle_charge": pack.remaining_ah,
                "design_capacity": int(pack.rated_ah),
                "cell_voltages": list(pack.cell_v),
                "temp_values": [
                    SimpleNamespace(value=c, type=on_a_cell) for c in pack.temperature_c
                ],
            }

    async def bms_cls(name):
        if name in ("jbd_bms", "tdt_bms"):
            return type("BMS", (Driver,), {"__module__": f"aiobmsble.bms.{name}"})
        return None

    return {
        "aiobmsble": SimpleNamespace(),
        "aiobmsble.utils": SimpleNamespace(
            bms_cls=bms_cls, bms_identify=lambda *_: bms_cls("jbd_bms")
        ),
        "bleak": SimpleNamespace(BleakScanner=None),
        "bleak.exc": SimpleNamespace(BleakError=type("BleakError", (Exception,), {})),
    }
