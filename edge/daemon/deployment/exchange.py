"""What the daemon and the process that downloads a model say to each other."""

from msgspec import Struct

from edge.config.mqtt import MqttConfig


class DownloadRequest(Struct, frozen=True, kw_only=True):
    announcement: bytes
    public_key: str
    current_version: int
    mqtt: MqttConfig
    models_dir: str


class DownloadReply(Struct, frozen=True, kw_only=True):
    folder: str = ""
    """Within `models_dir`, so that the state folder can be moved."""
    version: int = 0
    refusal: str | None = None
    may_pass: bool = False
    """The cause is the link, the disk or the broker's copy, not the model."""
