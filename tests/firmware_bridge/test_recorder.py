from dataclasses import replace

import pytest

from firmware_bridge.protocols import jk
from firmware_bridge.protocols.decoding import decode_capture
from firmware_bridge.recorder import CleanLogRecorder
from firmware_bridge.sample import Sample
from firmware_bridge.serial.capture import RawCapture
from tests.firmware_bridge.logs.cell import samples_of
from tests.firmware_bridge.serial.bench import PACK, Bench, Cable

SAMPLES = [Sample(1.7e9 + n, 6.6 + n / 1e5, -n / 7e3, 21.5, None, (3.3, 3.3)) for n in range(3000)]


def record(path, max_bytes, *batches):
    recorder = CleanLogRecorder(path, max_bytes)
    for batch in batches:
        recorder.write(batch)
    recorder.close()


def test_a_recording_reads_back_exactly_also_across_a_restart(tmp_path):
    path = tmp_path / "recordings" / "house.csv"
    record(path, 1e6, SAMPLES[:10], SAMPLES[10:20])
    record(path, 1e6, SAMPLES[20:])
    assert samples_of(path) == SAMPLES


@pytest.mark.parametrize("batch", [1, 3000])
def test_the_newest_samples_are_kept_within_the_cap(tmp_path, batch):
    record(tmp_path / "house.csv", 20_000, *(SAMPLES[n:][:batch] for n in range(0, 3000, batch)))
    assert 10_000 < sum(path.stat().st_size for path in tmp_path.iterdir()) <= 20_000
    kept = samples_of(tmp_path / "house.1.csv") + samples_of(tmp_path / "house.csv")
    assert kept == SAMPLES[-len(kept) :]


def test_a_cap_too_small_for_a_line_records_nothing(tmp_path):
    record(tmp_path / "house.csv", 10, SAMPLES[:3])
    assert sum(path.stat().st_size for path in tmp_path.iterdir()) == 0


def test_a_pack_with_other_cells_starts_another_file_but_a_missed_reading_does_not(tmp_path):
    bare, other = Sample(1.8e9, 6.6, 0, 20), Sample(1.9e9, 3.3, 0, 20, None, (3.3,))
    record(tmp_path / "house.csv", 1e6, [SAMPLES[0], bare, other])
    assert samples_of(tmp_path / "house.1.csv") == [SAMPLES[0], bare]
    assert samples_of(tmp_path / "house.csv") == [other]


def test_writes_are_batched_and_a_disk_that_fails_is_logged_once(tmp_path, caplog):
    recorder = CleanLogRecorder(tmp_path / "recordings" / "house.csv", 1e6)
    recorder.write(SAMPLES[:30])
    assert not list(tmp_path.iterdir())
    (tmp_path / "recordings").touch()
    recorder.write(SAMPLES)
    recorder.write(SAMPLES)
    assert ["cannot record" in message for message in caplog.messages] == [True]


def captured(path, cable, seconds):
    capture = RawCapture(path, 1e6)
    Bench(cable, wire=capture.tap(cable)).run(seconds)
    capture.close()
    lines = [line.split() for line in path.read_text().splitlines()[1:]]
    return [(line[1], bytes.fromhex(line[2])) for line in lines if line[1] in "<>"]


def test_a_raw_capture_holds_what_decode_takes(tmp_path):
    cable = Cable("jbd")
    (sent, request), (received, reply), *_ = captured(tmp_path / "raw.txt", cable, 2)
    assert (sent, received) == (">", "<")
    assert decode_capture(cable.family, reply, request)[0].voltage_v == 13.3


@pytest.mark.parametrize(
    "deliver",
    [
        lambda request, reply: [(0.01, request + reply[:60]), (0.02, reply[60:])],
        lambda _, reply: [(0.03, reply[:-1])],
        lambda _, reply: [(0.03, reply[:20] + reply[21:])],
        lambda _, reply: [(0.03, reply[:30]), (2.5, reply[30:])],
    ],
)
def test_a_raw_capture_never_holds_a_jk_password_or_the_owners_text(tmp_path, deliver):
    cable = Cable("jk", {0: replace(PACK, serial="Smith")}, deliver=deliver)
    everything = b"".join(data for _, data in captured(tmp_path / "raw.txt", cable, 10))
    assert len(everything) > 200
    assert b"123456" not in everything
    assert b"Smith" not in everything


def test_a_blanked_jk_reply_still_decodes(tmp_path):
    _, (_, reply), *_ = captured(tmp_path / "raw.txt", Cable("jk"), 2)
    (pack,) = decode_capture(jk.FAMILY, reply)
    assert (pack.current_a, pack.cell_v, pack.rated_ah) == (-5.2, PACK.cell_v, 100)
