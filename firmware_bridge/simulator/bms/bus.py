"""The far end of a cable: finds the requests in what arrives, and answers them."""

from collections import Counter
from collections.abc import Callable

from firmware_bridge.protocols.family import PolledProtocol
from firmware_bridge.protocols.framing import Framer
from firmware_bridge.simulator.bms import boards, racks

REPLIES: dict[str, Callable[[bytes, boards.Packs], bytes]] = {
    "jbd": boards.jbd_reply,
    "daly": boards.daly_reply,
    "jk": boards.jk_reply,
    "pylontech": racks.pylontech_reply,
    "pace": racks.pace_reply,
    "seplos": racks.seplos_reply,
    "seplos-v3": racks.seplos_v3_reply,
    "pace-modbus": racks.pace_modbus_reply,
    "jk-modbus": racks.jk_modbus_reply,
}


class Bus:
    def __init__(self, family: PolledProtocol) -> None:
        self.reply = REPLIES[family.name]
        self._family = family
        self._framer = Framer(family.framing, Counter())

    def requests(self, data: bytes) -> list[bytes]:
        return list(filter(self._family.is_request, self._framer.feed(data)))
