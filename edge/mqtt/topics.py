"""Where a gateway's messages go."""

from dataclasses import dataclass

ONLINE = b"online"
OFFLINE = b"offline"
RETAINED_LEAVES = ("status", "alarms", "health")
"""A battery's retained topics, the shortest payload first."""


@dataclass(frozen=True)
class Topics:
    prefix: str
    gateway: str

    @property
    def status(self) -> str:
        return f"{self.prefix}/{self.gateway}/status"

    @property
    def diagnostics(self) -> str:
        return f"{self.prefix}/{self.gateway}/diagnostics"

    @property
    def resend(self) -> str:
        """Where a collector asks every gateway for its stored history."""
        return f"{self.prefix}/fleet/resend"

    @property
    def model(self) -> str:
        """Where `deploy` announces a model to every gateway."""
        return f"{self.prefix}/fleet/model"

    @property
    def model_archive(self) -> str:
        return f"{self.prefix}/fleet/model-archive"

    def of(self, battery: str, leaf: str) -> str:
        return f"{self.prefix}/{self.gateway}/{battery}/{leaf}"
