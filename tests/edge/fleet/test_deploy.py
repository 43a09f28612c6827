"""`deploy` and a real gateway, through Mosquitto."""

import json
import re
from pathlib import Path

import pytest
from paho.mqtt import publish

from edge.cli.main import main
from edge.fleet import signed_model
from edge.fleet.signed_model import RefusedModelError, announce, pack, unpack, verify
from models.bundle import Part, load_model, make_part, model_files, save_model
from models.forecast.fleet.model import CrossValidation, FleetModel
from models.forecast.fleet.prior import published_prior
from tests.edge.fleet.made_up import query
from tests.edge.fleet.outages import KEPT
from tests.edge.fleet.rigs import CollectorProcess
from tests.end_to_end.recording import healths, record_cell
from tests.end_to_end.rigs import Daemon, Pty, Subscriber, write_config
from tests.support import fadewatch, refusal

GENERIC = dict(load_model("generic").parts)


@pytest.fixture
def key(tmp_path):
    return signed_model.make_key(tmp_path / "fleet.key")


def bad_offers(key, other_key):
    """The reason for which each is refused, its announcement and its archive."""
    good, newer = pack(model_files(GENERIC)), 2**52
    signed = announce("bad", newer, good, key)

    def offer(parts):
        archive = pack(model_files(GENERIC | parts))
        return announce("bad", newer, archive, key), archive

    fleet = GENERIC["fleet"]
    yield "signature is missing or wrong", signed[64:], good
    yield "not newer", announce("bad", 1, good, key), good
    yield "signature is missing or wrong", announce("bad", newer, good, other_key), good
    yield "not the one that was signed", signed, good[:-1] + b"!"
    yield "too large", announce("bad", newer, bytes(9 << 20), key), good
    yield (
        "interpreter refuses",
        *offer({"fleet": Part(fleet.data, (), dict.fromkeys(fleet.networks, b"?"))}),
    )
    yield "failed its trial", *offer({"fleet": Part(b"[]", (), fleet.networks)})


def test_a_gateway_takes_a_signed_model_refuses_bad_ones_and_goes_on(tmp_path, broker):
    made = fadewatch("deploy", "--make-key", cwd=tmp_path).stdout
    key = signed_model.read_key(tmp_path / "fleet.key")
    save_model(GENERIC, tmp_path / "ours")
    recording = record_cell(tmp_path, 8)
    config = write_config(tmp_path, broker.port, recording.battery(tmp_path / "port"))
    config.write_text(made.splitlines()[-1] + "\n" + config.read_text())
    half = len(recording.lines) // 2

    def models():
        return [each["model"] for each in healths(subscriber.messages())]

    def diagnostics():
        return json.loads(subscriber.last("diagnostics") or "{}")

    with Subscriber(broker, "fadewatch/shed/#") as subscriber, Pty(tmp_path / "port") as pty:
        with Daemon(config) as daemon:
            daemon.wait_for_port(pty.link)
            pty.write(recording.wire(0, half))
            daemon.wait_until(lambda: len(models()) >= 3)
            flags = ("--host", "127.0.0.1", "--port", broker.port)
            sent = fadewatch("deploy", "ours", *flags, cwd=tmp_path).stdout
            daemon.wait_until(lambda: "ours" in models(), "the restated forecast")
            version = int(re.search(r"version (\d+)", sent)[1])
            daemon.wait_until(lambda: diagnostics().get("model_version") == version)

            offers = bad_offers(key, signed_model.make_key(tmp_path / "other.key"))
            for reason, announcement, archive in offers:
                before = daemon.log.count(reason)
                payloads = {"model-archive": archive, "model": announcement}
                offer = [(f"fadewatch/fleet/{k}", v, 1, True) for k, v in payloads.items()]
                publish.multiple(offer, "127.0.0.1", broker.port)
                daemon.wait_until(lambda r=reason, n=before: daemon.log.count(r) > n, reason)
            daemon.wait_until(lambda: "trial" in (diagnostics()["model_error"] or ""))
            loaded = Path(f"/proc/{daemon.process.pid}/maps").read_text()
            assert "cryptography" not in loaded and "numpy" not in loaded
            daemon.stop()

        with Daemon(config) as daemon:
            daemon.wait_for_port(pty.link)
            pty.write(recording.wire(half))
            last = healths(recording.messages)[-1]
            daemon.wait_until(lambda: healths(subscriber.messages())[-1]["time"] == last["time"])
            # A collector that comes only now is sent the whole history, under both models.
            database, sent = tmp_path / "fleet.db", {(m["id"],) for m in subscriber.messages()}
            with CollectorProcess(tmp_path, broker, database, "--resend") as collector:
                collector.wait_for()
                daemon.wait_until(lambda: set(query(database, KEPT)) >= sent, "the history")
            daemon.stop()
    final = healths(subscriber.messages())[-1]
    assert (final["model"], diagnostics()["model"]) == ("ours", "ours")
    assert final["rul_cycles"] == last["rul_cycles"]


@pytest.mark.parametrize(
    ("files", "reason"),
    [({"../model.json": b""}, "no plain file"), ({"model.json": bytes(33 << 20)}, "when unpacked")],
)
def test_a_signed_archive_is_still_checked_before_it_is_unpacked(key, files, reason):
    archive = pack(files)
    announcement = verify(announce("our fleet", 1, archive, key), signed_model.public_key_text(key))
    with pytest.raises(RefusedModelError, match=reason):
        unpack(announcement, archive)


def test_a_key_is_private_and_never_overwritten(key, tmp_path):
    path = tmp_path / "fleet.key"
    before = path.read_bytes()
    assert "exists" in refusal("deploy", "--make-key", "--key", path)
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (before, 0o600)


def test_a_model_that_is_worse_than_generic_needs_force(key, tmp_path, broker, capsys):
    figures = CrossValidation(20, 5, 0.8, 0.21, 0.9, 0.5, generic=(0.15, 0.95, 0.8))
    fleet = FleetModel({"lfp": published_prior("lfp")}, cross_validation=figures)
    save_model({"fleet": make_part(fleet, (), GENERIC["fleet"].networks)}, tmp_path / "worse")
    where = ["--host", "127.0.0.1", "--port", str(broker.port)]
    command = ["deploy", str(tmp_path / "worse"), "--key", str(tmp_path / "fleet.key"), *where]
    assert main(command) == 2
    printed = capsys.readouterr()
    assert "error 21.0 %" in printed.out and "error 15.0 %" in printed.out
    assert "--force" in printed.err and not broker.retained()
    assert main([*command, "--force"]) == 0
    assert verify(broker.retained()["fadewatch/fleet/model"], signed_model.public_key_text(key))
