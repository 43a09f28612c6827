"""A model as `deploy` sends it: a signed announcement, and an archive that it names by hash.

The announcement is an Ed25519 signature followed by the JSON that it signs. It is small, so every
gateway can hold a subscription to it; only one that wants the model fetches the archive. Nothing
is parsed before its signature or its hash has been checked.
"""

import base64
import hashlib
import io
import os
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated

import msgspec
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from msgspec import Meta, Struct

from edge.errors import UsageError

MAX_ARCHIVE_BYTES = 8 << 20
MAX_UNPACKED_BYTES = 32 << 20

_PLAIN_NAME = r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}"
_SIGNATURE_BYTES = 64
_CONTEXT = b"fadewatch model 1\n"
"""Signed with the announcement, so that nothing else signed by the same key can pass for one."""


class RefusedModelError(UsageError):
    """Its text says why."""


class WrongArchiveError(RefusedModelError):
    """The right one may yet come."""


class ModelAnnouncement(Struct, frozen=True):
    name: Annotated[str, Meta(pattern=rf"\A{_PLAIN_NAME}\Z")]
    version: Annotated[int, Meta(ge=1, le=2**53)]
    """A gateway takes only a higher one than it has."""
    size: Annotated[int, Meta(ge=0)]
    sha256: str
    """Both are the archive's."""


def make_key(path: Path) -> Ed25519PrivateKey:
    key = Ed25519PrivateKey.generate()
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(pem)
    return key


def read_key(path: Path) -> Ed25519PrivateKey:
    with path.open("rb") as file:
        pem = file.read(1 << 16)
    try:
        key = serialization.load_pem_private_key(pem, password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise UsageError(f"{path} is no unencrypted Ed25519 key in PEM form: use --make-key")
    return key


def public_key_text(key: Ed25519PrivateKey) -> str:
    """As the setting `model_key` takes it."""
    return base64.b64encode(key.public_key().public_bytes_raw()).decode()


def pack(files: Mapping[str, bytes]) -> bytes:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        for name, content in sorted(files.items()):
            writer.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return archive.getvalue()


def announce(name: str, version: int, archive: bytes, key: Ed25519PrivateKey) -> bytes:
    plain = re.sub(r"[^A-Za-z0-9._-]+", "-", name).lstrip("._-")[:64] or "fleet"
    body = msgspec.json.encode(
        ModelAnnouncement(plain, version, len(archive), hashlib.sha256(archive).hexdigest())
    )
    return key.sign(_CONTEXT + body) + body


def verify(payload: bytes, public_key: str) -> ModelAnnouncement:
    signature, body = payload[:_SIGNATURE_BYTES], payload[_SIGNATURE_BYTES:]
    try:
        key = Ed25519PublicKey.from_public_bytes(base64.b64decode(public_key))
        key.verify(signature, _CONTEXT + body)
    except InvalidSignature:
        raise RefusedModelError(
            "its signature is missing or wrong: it was altered, or not signed by model_key's owner"
        ) from None
    try:
        announcement = msgspec.json.decode(body, type=ModelAnnouncement)
    except msgspec.DecodeError as error:
        raise RefusedModelError(f"its announcement cannot be read: {error}") from error
    if announcement.size > MAX_ARCHIVE_BYTES:
        raise RefusedModelError(
            f"it is too large: {announcement.size:,} bytes, and the limit is {MAX_ARCHIVE_BYTES:,}"
        )
    return announcement


def unpack(announcement: ModelAnnouncement, archive: bytes) -> dict[str, bytes]:
    """The model's files by name."""
    if hashlib.sha256(archive).hexdigest() != announcement.sha256:
        raise WrongArchiveError("its archive is not the one that was signed: it was altered")
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as reader:
            entries = reader.infolist()
            if sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
                raise RefusedModelError(
                    f"it is too large: over {MAX_UNPACKED_BYTES:,} bytes when unpacked"
                )
            if not all(re.fullmatch(_PLAIN_NAME, entry.filename) for entry in entries):
                raise RefusedModelError("its archive holds a name that is no plain file's")
            return {entry.filename: reader.read(entry) for entry in entries}
    except zipfile.BadZipFile as error:
        raise RefusedModelError(f"its archive is damaged: {error}") from error
