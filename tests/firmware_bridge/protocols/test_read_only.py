"""Every request that any protocol can send, and why each is a read."""

import re

import pytest

from firmware_bridge.protocols.registry import FAMILIES
from tests.firmware_bridge.serial.bench import POLLED, Bench, Cable
from tests.support import ROOT

# Written out from the makers' documents, as patterns over the hex or the text on the wire.
ASCII_READ = r"~{version}..46(42|44)E002..[0-9A-F]{{4}}\r"  # Analog values, alarms.
READS = {
    "jbd": "dda5(0300fffd|0400fffc|0500fffb)77",  # A5 reads; 5A would write.
    "daly": "a5(4.|80)(50|90|93|94|95|96|98)080000000000000000..",
    "jk": "4e5700130000000006030000000000006800000129",  # 06 reads all; 02 would write.
    "pylontech": ASCII_READ.format(version="20"),
    "pace": ASCII_READ.format(version="25"),
    "seplos": ASCII_READ.format(version="(20|26)"),
    "seplos-v3": "..04(10000011|1100001a)....",  # 04 reads input registers.
    "pace-modbus": "..030000(0025|003b)....",  # 03 reads holding registers.
    "jk-modbus": "..03(1200005d|12000022|128a0018)....",
}


def every_request(protocol):
    family = FAMILIES[protocol]
    return {
        query.request
        for dialect in family.dialects
        for address in family.addresses or [0]
        for whole_stack in (False, True)
        for query in dialect(address, whole_stack)
    }


@pytest.mark.parametrize("protocol", POLLED)
def test_every_request_is_a_read(protocol):
    pattern = READS[protocol]
    requests = every_request(protocol)
    assert requests
    for request in requests:
        assert re.fullmatch(pattern, request.decode() if pattern[0] == "~" else request.hex())


@pytest.mark.parametrize("protocol", FAMILIES)
def test_nothing_else_goes_on_the_wire_while_searching_polling_or_retrying(protocol):
    bench = Bench(Cable(protocol), {"protocol": "auto"})
    assert bench.run(40)
    bench.cable.awake = False
    bench.run(700)
    sent = {data for _, data in bench.cable.sent}
    assert sent
    assert sent <= set().union(*map(every_request, POLLED))


def test_only_the_exchange_writes_to_a_port():
    writers = {
        path.name
        for path in (ROOT / "firmware_bridge").rglob("*.py")
        if re.search(r"(wire|link|_port)\.write\(", path.read_text())
    }
    # The link and the capture's tap only pass the exchange's bytes on.
    assert writers == {"exchange.py", "link.py", "capture.py"}
