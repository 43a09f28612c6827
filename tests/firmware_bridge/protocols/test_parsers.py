"""What must hold for every parser, whatever the bytes."""

from collections import Counter
from contextlib import suppress
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge.bms_fields import as_sample
from firmware_bridge.protocols import ascii_family, daly, jbd, jk, line, modbus, vedirect
from firmware_bridge.protocols.decoding import decode_capture
from firmware_bridge.protocols.framing import FrameError, Framer
from firmware_bridge.protocols.registry import FAMILIES
from tests.firmware_bridge.serial.bench import POLLED, first_request, good_frame, pack_drawing

every_protocol = pytest.mark.parametrize("protocol", FAMILIES)
quickly = settings(max_examples=30)
LARGEST_BUFFER = {"line": line.MAX_BODY_BYTES + 6, "vedirect": vedirect.MAX_PENDING_BYTES}
LARGEST_FRAME = 4113


def new_parser(protocol, rejected):
    family = FAMILIES[protocol]
    return Framer(family.framing, rejected) if protocol in POLLED else family.listener(rejected)


def parse(protocol, *pieces):
    rejected = Counter()
    parser = new_parser(protocol, rejected)
    return [item for piece in pieces for item in parser.feed(piece)], rejected


def rubbish(protocol):
    """Random bytes, and frames that are cut, damaged or have lost a piece."""
    frame = good_frame(protocol)
    place = st.integers(0, len(frame) - 1)
    return st.one_of(
        st.binary(max_size=60),
        place.map(lambda at: frame[:at]),
        place.map(lambda at: frame[at:]),
        st.builds(
            lambda at, new, lost: frame[:at] + new + frame[at + lost :],
            place,
            st.binary(max_size=2),
            st.integers(0, 3),
        ),
    )


def streams(protocol):
    return st.lists(st.just(good_frame(protocol)) | rubbish(protocol), max_size=6).map(b"".join)


@every_protocol
@quickly
@given(st.data())
def test_any_split_gives_the_same_result(protocol, data):
    stream = data.draw(streams(protocol))
    cuts = sorted(data.draw(st.lists(st.integers(0, len(stream)), max_size=8)))
    whole = parse(protocol, stream)
    assert parse(protocol, *(stream[a:b] for a, b in pairwise([0, *cuts, len(stream)]))) == whole
    assert parse(protocol, *(bytes([byte]) for byte in stream)) == whole


@every_protocol
@quickly
@given(st.data())
def test_the_next_good_frame_is_read_at_once(protocol, data):
    frame = good_frame(protocol, pack_drawing(7))
    (expected,), _ = parse(protocol, frame)
    last = parse(protocol, data.draw(streams(protocol)), frame)[0][-1]
    if protocol == "vedirect":
        assert last.current_a == expected.current_a == -7
    else:
        assert last == expected


@every_protocol
@quickly
@given(st.data())
def test_damaged_bytes_decode_or_are_refused(protocol, data):
    with suppress(FrameError):
        assert decode_capture(FAMILIES[protocol], data.draw(streams(protocol)))


@every_protocol
@pytest.mark.parametrize("filler", [b"\0", b"0", b"\xff", b":A", b"\r\nV\t1", None])
def test_the_buffer_is_capped(protocol, filler):
    opening = good_frame(protocol)[:14]
    parser = new_parser(protocol, Counter())
    parser.feed(opening)
    for _ in range(6):
        parser.feed(((filler or opening) * 4096)[:4096])
        assert len(parser.pending) <= LARGEST_BUFFER.get(protocol, LARGEST_FRAME)
    assert parser.feed(good_frame(protocol))


def with_good_checksum(protocol, number, content):
    """Any content in a frame that passes, as a confused device might send."""
    even = content[: len(content) // 2 * 2] or b"\0\0"
    if protocol == "line":
        return line.seal("FW1," + content.decode("latin-1").translate(dict.fromkeys(b"$*\r\n")))
    if protocol == "vedirect":
        return vedirect.seal(
            dict(zip(["PID", "V", "I", "AR", "T"], content.split(b"\0"), strict=False))
        )
    if protocol == "jbd":
        return jbd.seal([3, 4, 5, 0xA5][number % 4], 0, content)
    if protocol == "daly":
        return daly.seal(1, 0x90 + number % 9, content[:8])
    if protocol == "jk":
        return jk.seal(6, 0, 1, content)
    if FAMILIES[protocol].framing is modbus.FRAMING:
        return modbus.seal(first_request(protocol)[:2] + bytes([len(even)]) + even)
    return ascii_family.seal(0x25 if protocol == "pace" else 0x20, number, 0, content)


@every_protocol
@quickly
@given(st.integers(0, 255), st.data())
def test_any_content_with_a_good_checksum_decodes_or_is_refused(protocol, number, data):
    frame = good_frame(protocol)
    inner = {"jbd": frame[4:-3], "daly": frame[4:-1], "jk": frame[11:-9], "line": frame[5:-7]}
    usual = (
        ascii_family.unseal(frame).info if frame[:1] == b"~" else inner.get(protocol, frame[3:-2])
    )
    at, end = sorted(data.draw(st.tuples(*[st.integers(0, len(usual))] * 2)))
    content = usual[:at] + data.draw(st.binary(max_size=4)) + usual[end:]
    content = data.draw(st.just(content) | st.binary(max_size=80))
    requests = [None, first_request(protocol)] if protocol in POLLED else [None]
    for request in requests:
        with suppress(FrameError):
            for pack in decode_capture(
                FAMILIES[protocol], with_good_checksum(protocol, number, content), request
            ):
                assert (as_sample(pack) is None) == (None in (pack.voltage_v, pack.current_a))
