"""A model folder: `model.json` and the `.tflite` files that it lists, checked before use."""

import hashlib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import Raw, Struct

from models.errors import ModelError

FORMAT = 2
"""Format 1 differs only inside its parts, whose readers fill in what it lacks."""
DEFAULT_MODEL = "generic"
SHIPPED = Path(__file__).parent / "bundles"
MAX_FILE_BYTES = 64 << 20

_MANIFEST = "model.json"
_NETWORK_NAME = re.compile(r"[a-z0-9][a-z0-9_-]*\.tflite")

T = TypeVar("T")


@dataclass(frozen=True)
class Part:
    """What one trainer adds to a model."""

    data: bytes
    """JSON, which only the part's own reader understands."""
    cells: tuple[str, ...] = ()
    """Fingerprints of every cell that went into it, its prior's too."""
    networks: Mapping[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    parts: Mapping[str, Part]
    _decoded: dict[str, Any] = field(default_factory=dict, init=False, repr=False)

    def data(self, part: str, layout: type[T]) -> T | None:
        """The part's data, checked against `layout`; None when the model lacks the part."""
        if part not in self.parts:
            return None
        if part not in self._decoded:
            try:
                self._decoded[part] = msgspec.json.decode(self.parts[part].data, type=layout)
            except msgspec.DecodeError as error:
                raise ModelError(f"model {self.name}: {part} is damaged: {error}") from error
        return self._decoded[part]

    def network(self, part: str, file_name: str) -> bytes:
        try:
            return self.parts[part].networks[file_name]
        except KeyError:
            raise ModelError(f"model {self.name}: {part} lacks {file_name!r}") from None

    @property
    def cells(self) -> frozenset[str]:
        """Fingerprints of the cells on which this model cannot be scored blind."""
        return frozenset(cell for part in self.parts.values() for cell in part.cells)

    @property
    def digest(self) -> str:
        """Changes whenever the content does."""
        return _sha256(b"".join(_entry(self.parts[name]) for name in sorted(self.parts)))


def make_part(
    data: Struct, cells: Iterable[str] = (), networks: Mapping[str, bytes] | None = None
) -> Part:
    return Part(msgspec.json.encode(data), tuple(sorted(set(cells))), dict(networks or {}))


class _Entry(Struct):
    cells: tuple[str, ...]
    networks: dict[str, str]
    data_sha256: str
    data: Raw


class _Version(Struct):
    format: int


class _Manifest(_Version):
    parts: dict[str, _Entry]


def shipped_models() -> list[str]:
    return sorted(manifest.parent.name for manifest in SHIPPED.glob(f"*/{_MANIFEST}"))


def load_model(name_or_folder: str) -> Model:
    """Open a shipped model by its name, or any other by its folder."""
    shipped = shipped_models()
    folder = SHIPPED / name_or_folder if name_or_folder in shipped else Path(name_or_folder)
    if not folder.is_dir():
        raise ModelError(
            f"model {name_or_folder!r} is neither a folder nor one of: {', '.join(shipped)}"
        )
    path = folder / _MANIFEST
    text = _read(path)
    try:
        version = msgspec.json.decode(text, type=_Version).format
        if not 1 <= version <= FORMAT:
            raise ModelError(f"{path} has format {version}, but this release reads 1 to {FORMAT}")
        entries = msgspec.json.decode(text, type=_Manifest).parts
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise ModelError(f"{path} is damaged: {error}") from error
    if not entries:
        raise ModelError(f"{path} is damaged: it holds no parts")
    parts = {name: _load_part(folder, name, entry) for name, entry in entries.items()}
    return Model(folder.resolve().name, parts)


def model_files(parts: Mapping[str, Part]) -> dict[str, bytes]:
    """The content of a model folder by file name, with the manifest last."""
    files = {name: content for part in parts.values() for name, content in part.networks.items()}
    # A line a part keeps the file small and its diffs apart.
    lines = b",\n".join(
        b'"%s":\n%s' % (name.encode(), _entry(parts[name])) for name in sorted(parts)
    )
    return files | {_MANIFEST: b'{"format": %d, "parts": {\n%s\n}}\n' % (FORMAT, lines)}


def save_model(parts: Mapping[str, Part], folder: Path) -> None:
    """Write a model folder. The manifest goes last, so a half-written model fails its check."""
    folder.mkdir(parents=True, exist_ok=True)
    for file_name, content in model_files(parts).items():
        draft = folder / f"{file_name}.new"
        draft.write_bytes(content)
        draft.replace(folder / file_name)


def _entry(part: Part) -> bytes:
    networks = {name: _sha256(content) for name, content in sorted(part.networks.items())}
    return msgspec.json.encode(_Entry(part.cells, networks, _sha256(part.data), Raw(part.data)))


def _load_part(folder: Path, name: str, entry: _Entry) -> Part:
    # Compact again first, since an editor or a formatter may have laid the file out anew.
    data = msgspec.json.format(bytes(entry.data), indent=-1)
    if _sha256(data) != entry.data_sha256:
        raise ModelError(f"{folder / _MANIFEST} is damaged: {name!r} fails its checksum")
    networks = {}
    for file_name, checksum in entry.networks.items():
        if not _NETWORK_NAME.fullmatch(file_name):
            raise ModelError(f"{folder / _MANIFEST} is damaged: {file_name!r} is no network's name")
        networks[file_name] = _read(folder / file_name)
        if _sha256(networks[file_name]) != checksum:
            raise ModelError(f"{folder / file_name} is damaged: it fails its checksum")
    return Part(data, entry.cells, networks)


def _read(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise ModelError(f"the model folder lacks {path}")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ModelError(f"{path} is larger than {MAX_FILE_BYTES >> 20} MB")
        return path.read_bytes()
    except OSError as error:
        raise ModelError(f"cannot read {path}: {error.strerror}") from error


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
