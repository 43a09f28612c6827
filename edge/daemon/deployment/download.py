"""The child process that verifies an announced model, fetches it, and writes it to disk."""

import shutil
import sys
from pathlib import Path

import msgspec

from edge.daemon.deployment.exchange import DownloadReply, DownloadRequest
from edge.errors import UsageError
from edge.fleet.signed_model import RefusedModelError, WrongArchiveError, unpack, verify
from edge.mqtt.retained import read_retained
from edge.mqtt.topics import Topics
from edge.store.folder import sync_to_disk
from models.bundle import load_model
from models.errors import ModelError


def download(request: DownloadRequest) -> DownloadReply:
    try:
        return _download(request)
    except RefusedModelError as error:
        return DownloadReply(refusal=str(error), may_pass=isinstance(error, WrongArchiveError))
    except ModelError as error:
        return DownloadReply(refusal=f"it is broken: {error}")
    except (UsageError, OSError) as error:
        return DownloadReply(refusal=f"it could not be fetched: {error}", may_pass=True)


def _download(request: DownloadRequest) -> DownloadReply:
    model = verify(request.announcement, request.public_key)
    if model.version <= request.current_version:
        raise RefusedModelError(
            f"it is not newer: version {model.version}, and {request.current_version} is in use"
        )
    topic = Topics(request.mqtt.topic_prefix, "").model_archive
    if (archive := read_retained(request.mqtt, topic, model.size)) is None:
        raise UsageError(f"no archive of {model.size:,} bytes came on {topic}")
    # The worker remembers models by their paths, so no path may ever hold two.
    folder = Path(f"{model.version}-{model.sha256[:8]}", model.name)
    _write(unpack(model, archive), request.models_dir / folder)
    _run_networks(request.models_dir / folder)
    return DownloadReply(folder=str(folder), version=model.version)


def _write(files: dict[str, bytes], folder: Path) -> None:
    """All of it is on the disk before the store names it."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    for name, content in files.items():
        (folder / name).write_bytes(content)
    for path in (*folder.iterdir(), folder, *folder.parents[:3]):
        sync_to_disk(path)


def _run_networks(folder: Path) -> None:
    """The worker's trial would miss those that only a later charge or discharge calls on."""
    from models.network import Network

    for part in load_model(str(folder)).parts.values():
        for name, content in part.networks.items():
            network = Network(content, name)
            network([0.0] * network.inputs)


if __name__ == "__main__":
    asked = msgspec.msgpack.decode(sys.stdin.buffer.read(), type=DownloadRequest)
    sys.stdout.buffer.write(msgspec.msgpack.encode(download(asked)))
