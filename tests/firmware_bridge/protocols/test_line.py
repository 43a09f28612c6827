from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.errors import BridgeError
from firmware_bridge.protocols.line import LineParser, encode_pack_id, encode_sample, seal
from firmware_bridge.sample import NO_TIME, Sample

GOOD = seal("FW1,10,3.7,-2,,")


def parse(data):
    rejected = Counter()
    return LineParser(rejected).feed(data), rejected


def test_the_crc_is_ccitt_false():
    assert seal("123456789") == b"$123456789*29B1\r\n"


def test_every_field_is_read():
    samples, rejected = parse(seal("FW1,1700000000.5,7.4,-2.5,24,2.6,3.69,3.71"))
    assert samples == [Sample(1700000000.5, 7.4, -2.5, 24, 2.6, (3.69, 3.71))]
    assert not rejected


def test_only_voltage_and_current_are_needed():
    assert parse(seal("FW1,,3.7,0,,"))[0] == [Sample(NO_TIME, 3.7, 0)]
    assert parse(seal("FW1,0,7.4,0,0,0,3.7,"))[0] == [Sample(0, 7.4, 0, 0, 0, ())]


@pytest.mark.parametrize("line", [GOOD.lower().replace(b"fw", b"FW"), GOOD[:-2] + b"\n", GOOD[:-2]])
def test_the_case_of_the_crc_and_the_line_end_do_not_matter(line):
    assert parse(line + line) == ([Sample(10, 3.7, -2)] * 2, Counter())


number = st.floats(-1e300, 1e300)


@given(
    st.builds(
        Sample,
        number | st.just(NO_TIME),
        number,
        number,
        st.none() | number,
        st.none() | number,
        st.lists(number, max_size=4).map(tuple),
    )
)
def test_numbers_come_through_exactly(sample):
    assert parse(encode_sample(sample))[0] == [sample]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        (GOOD.replace(b"3.7", b"3.8"), "damaged_frame"),
        (GOOD[:9], "damaged_frame"),
        (b"$" + b"9" * 20_000, "damaged_frame"),
        (b"booting\r\n", "stray_bytes"),
        (seal("FW2,10,3.7,-2,,"), "unknown_line"),
        (seal("FW1,10,,-2,,"), "bad_content"),
        (seal("FW1,10,3.7,-2"), "bad_content"),
        (seal("FW1,10,nan,-2,,"), "bad_content"),
        (seal("FW1,-inf,3.7,-2,,"), "bad_content"),
        (seal("FW1,10,3.7,-2,,,1e999"), "bad_content"),
        (seal("FW1,10,3_7,-2,,"), "bad_content"),
        (seal("FWID,"), "bad_content"),
        (seal("FWID,a\x1b[2J"), "bad_content"),
    ],
)
def test_a_bad_line_is_counted_and_the_next_one_read(line, reason):
    samples, rejected = parse(line + GOOD)
    assert samples == [Sample(10, 3.7, -2)]
    assert rejected[reason]


def test_a_pack_id_names_the_samples_after_it():
    samples, _ = parse(GOOD + encode_pack_id("a,1") + GOOD + GOOD + encode_pack_id("é") + GOOD)
    assert [sample.pack_id for sample in samples] == [None, "a,1", "a,1", "é"]
    with pytest.raises(BridgeError, match="pack id"):
        encode_pack_id("a*b")
