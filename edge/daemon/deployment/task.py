"""The thread that sees a deployed model through, from its announcement to the change-over."""

import logging
import shutil
import subprocess
import sys
import threading
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path

import msgspec
from msgspec import Struct
from msgspec.structs import replace

import edge
from edge.config.settings import Config
from edge.daemon.battery import BatteryTask
from edge.daemon.deployment.exchange import DownloadReply, DownloadRequest
from edge.daemon.deployment.record import (
    DeployedModel,
    deployed_model,
    follows_deployments,
    models_dir,
    restatement_of,
)
from edge.daemon.worker.client import WorkerError, WorkerLink
from edge.store.store import Store
from edge.task import Task
from models.bundle import DEFAULT_MODEL, load_model
from models.errors import ModelError

log = logging.getLogger(__name__)


class DeploymentParameters(Struct, frozen=True, kw_only=True):
    max_announcement_bytes: int = 1000
    """A real one has about 200."""
    download_s: float = 900.0
    """Room for the largest archive over a poor mobile link."""
    first_retry_s: float = 15.0
    longest_retry_s: float = 86_400.0
    """A download that failed is tried again at doubling intervals, to spare a metered link."""


DEPLOYMENT = DeploymentParameters()


class DeploymentTask(Task):
    """Serves the batteries whose settings name no model of their own."""

    def __init__(
        self, config: Config, store: Store, worker: WorkerLink, batteries: Sequence[BatteryTask]
    ) -> None:
        super().__init__("the deployment of models")
        self.refusal: str | None = None
        """Why the model that is on offer was not taken."""
        self._config = config
        self._key = config.model_key or ""
        self._store = store
        self._worker = worker
        self._batteries = [each for each in batteries if follows_deployments(each.config)]
        self._models_dir = models_dir(config)
        self._wake = threading.Event()
        self._recorded = deployed_model(config, store)
        self._in_use = self._resume()
        """The same, unless its folder was found damaged."""
        self._offered = b""

    @property
    def version(self) -> int | None:
        return self._in_use.version if self._in_use else None

    def receive(self, announcement: bytes) -> None:
        """On paho's thread. An empty one withdraws the offer, and changes nothing."""
        self._offered = announcement[: DEPLOYMENT.max_announcement_bytes + 1]
        self._wake.set()

    def stop(self) -> None:
        super().stop()
        self._wake.set()

    def _resume(self) -> DeployedModel | None:
        if self._recorded is None:
            return None
        folder = str(self._models_dir / self._recorded.folder)
        try:
            load_model(folder)
        except ModelError as error:
            log.error("model: %s. %s serves until it is fetched again", error, DEFAULT_MODEL)
            return None
        for battery in self._batteries:
            battery.change_model(folder)
        return self._recorded

    def _work(self) -> None:
        settled: bytes | None = b""
        retry_s = DEPLOYMENT.first_retry_s
        while True:
            if self._wake.wait(None if settled is not None else retry_s):
                self._wake.clear()
                retry_s = DEPLOYMENT.first_retry_s
            else:
                retry_s = min(2 * retry_s, DEPLOYMENT.longest_retry_s)
            if self._stopping.is_set():
                return
            # The broker repeats its retained offer on every connection.
            if (offered := self._offered) != settled:
                reply = self._take(offered)
                if reply.refusal and not self._stopping.is_set():
                    log.error("model: a deployed model is refused, since %s", reply.refusal)
                settled, self.refusal = None if reply.may_pass else offered, reply.refusal

    def _take(self, announcement: bytes) -> DownloadReply:
        if not announcement or (self._in_use and announcement == self._in_use.announcement):
            return DownloadReply()
        if len(announcement) > DEPLOYMENT.max_announcement_bytes:
            return DownloadReply(refusal="its announcement is too large to be a signed one")
        if find_spec("cryptography") is None:
            cure = "its signature cannot be checked: install the extra signed-models"
            return DownloadReply(refusal=cure, may_pass=True)
        self._tidy()
        reply = self._download(announcement)
        if reply.refusal:
            return reply
        folder = str(self._models_dir / reply.folder)
        try:
            for battery in self._batteries:
                trial = replace(battery.config, model=folder)
                self._worker.analyse(restatement_of(trial, self._store))
        except WorkerError as error:
            return DownloadReply(refusal=f"it failed its trial: {error}")
        self._recorded = DeployedModel(self._key, announcement, reply.version, reply.folder)
        self._store.save_state("gateway", "model", self._recorded)
        self._in_use = self._recorded
        for battery in self._batteries:
            battery.change_model(folder)
        log.info("model: %s, version %d, is now in use", Path(folder).name, reply.version)
        return reply

    def _download(self, announcement: bytes) -> DownloadReply:
        # A model whose folder was found damaged may come again, but still no older one.
        newest = self._recorded.version - (self._in_use is None) if self._recorded else 0
        request = DownloadRequest(
            announcement=announcement,
            public_key=self._key,
            current_version=newest,
            mqtt=self._config.mqtt,
            models_dir=str(self._models_dir),
        )
        try:
            done = subprocess.run(
                [sys.executable, "-m", "edge.daemon.deployment.download"],
                input=msgspec.msgpack.encode(request),
                capture_output=True,
                # Python imports from the working folder first: make that this very installation.
                cwd=Path(edge.__file__).parent.parent,
                timeout=DEPLOYMENT.download_s,
                check=False,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return DownloadReply(refusal=f"it could not be fetched: {error}", may_pass=True)
        if done.returncode:
            cause = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            return DownloadReply(refusal=f"its check ended with status {done.returncode}: {cause}")
        return msgspec.msgpack.decode(done.stdout, type=DownloadReply)

    def _tidy(self) -> None:
        """Remove every model but the one in use: those before it, and those that were refused."""
        for path in self._models_dir.glob("*"):
            if not (self._in_use and Path(self._in_use.folder).is_relative_to(path.name)):
                shutil.rmtree(path, ignore_errors=True)
