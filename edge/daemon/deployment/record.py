"""The deployed model that is in use, as the store keeps it."""

from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from edge.config.battery import BatteryConfig
from edge.config.settings import Config
from edge.pipeline.jobs import Restatement
from edge.store.records import Records
from edge.store.store import Store
from models.bundle import DEFAULT_MODEL


class DeployedModel(Struct, frozen=True):
    public_key: str
    announcement: bytes
    version: int
    folder: str
    """Within `models_dir`."""


def models_dir(config: Config) -> Path:
    return config.state_dir / "models"


def deployed_model(config: Config, records: Records) -> DeployedModel | None:
    """None also when it came under a key that the settings no longer name."""
    deployed = records.state("gateway", "model", DeployedModel)
    return deployed if deployed and deployed.public_key == config.model_key else None


def follows_deployments(battery: BatteryConfig) -> bool:
    return battery.model == DEFAULT_MODEL


def batteries_as_deployed(config: Config, records: Records) -> list[BatteryConfig]:
    """For a reader of the store that must forecast as the daemon does."""
    deployed = deployed_model(config, records)
    return [
        replace(each, model=str(models_dir(config) / deployed.folder))
        if deployed and follows_deployments(each)
        else each
        for each in config.batteries
    ]


def restatement_of(battery: BatteryConfig, store: Store) -> Restatement:
    history = store.attached(battery.name)
    return Restatement(
        settings=battery.monitor_settings(),
        history=store.forecast_inputs(history) if history else [],
        latest=store.latest_health(history) if history else None,
    )
