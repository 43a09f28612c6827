"""A bank's monitor: its packs' samples, alarms and `health` in, and its own messages out."""

from collections.abc import Collection, Iterable, Mapping, Sequence

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from edge.pipeline.alarms import LifeAlarms
from edge.pipeline.bank.total import (
    rated_mean,
    total,
    total_capacity,
    total_prognosis,
)
from edge.pipeline.health import health_message
from edge.pipeline.jobs import Snapshot
from edge.pipeline.messages import Health, Message, Origin, tidy
from edge.pipeline.sequencer import MessageSequencer
from edge.pipeline.settings import MonitorSettings
from firmware_bridge.sample import Sample
from models.battery import Battery
from models.cycles.plausibility import Plausibility
from models.diagnostics.current_sharing import CurrentSharing
from models.finding import AlarmKind, Finding
from models.forecast.interface import Prognosis
from models.observation import ForecastInput

PackHealths = Mapping[str, Health | None]
"""Each pack's latest message, by the pack's name."""

_LIFE_WITHDRAWN = [
    Finding("end_of_life_near", False, "Withdrawn: the bank's total is unknown."),
    Finding("end_of_life", False, "Withdrawn: the bank's total is unknown."),
]


class PackShare(Struct, frozen=True, kw_only=True):
    """One pack's part in its bank."""

    name: str
    capacity_ah: float | None
    capacity_sd_ah: float | None
    soh_pct: float | None
    capacity_share_pct: float | None
    current_share_pct: float | None
    silent: bool


class _BankState(Struct):
    sequencer: MessageSequencer = field(default_factory=MessageSequencer)
    sharing: CurrentSharing = field(default_factory=CurrentSharing)
    life: LifeAlarms = field(default_factory=LifeAlarms)
    silent: set[str] = set()
    faulty: set[str] = set()
    """The packs whose `telemetry_lost` is on, and those whose `sensor_fault` is."""
    reported_ids: dict[str, str | None] | None = None
    reported_silent: list[str] = []
    """What the bank's last `health` message was made from."""


def join_packs(packs: Collection[Battery]) -> Battery:
    """The battery that packs of one chemistry and cell count make in parallel."""
    return replace(
        next(iter(packs)),
        rated_ah=sum(pack.rated_ah for pack in packs),
        eol_ah=sum(pack.eol_ah for pack in packs),
        initial_cycles=sum(pack.initial_cycles for pack in packs) / len(packs),
    )


class BankMonitor:
    """It sends a `health` message when a pack has sent one, has fallen silent or has come back."""

    def __init__(
        self, packs: Mapping[str, Battery], origin: Origin, saved: bytes | None = None
    ) -> None:
        self._packs = packs
        self._origin = origin
        self._limits = {name: Plausibility(battery) for name, battery in packs.items()}
        self._state = msgspec.msgpack.decode(saved, type=_BankState) if saved else _BankState()

    @property
    def active_alarms(self) -> frozenset[AlarmKind]:
        return frozenset(self._state.sequencer.active)

    def add_samples(self, pack: str, samples: Sequence[Sample], offset_s: float = 0.0) -> None:
        """`offset_s` is added to the samples' times to give the messages' times."""
        limits = self._limits[pack]
        self._state.sharing.add(pack, (s for s in samples if not limits.fault(s)), offset_s)

    def set_alarms(self, pack: str, active: Collection[AlarmKind]) -> None:
        state = self._state
        for kind, packs in (("telemetry_lost", state.silent), ("sensor_fault", state.faulty)):
            (packs.add if kind in active else packs.discard)(pack)

    def update(self, healths: PackHealths, now_s: float) -> list[Message]:
        """The messages that are due. `now_s` dates them only until a pack has been heard."""
        state = self._state
        healths = self._trusted(healths)
        silent = [name for name in self._packs if name in state.silent]
        times_s = [health.time for health in healths.values() if health and health.time]
        times_s += [state.sharing.heard_s[n] for n in self._packs if n in state.sharing.heard_s]
        time_s = max(times_s, default=now_s)

        findings = state.sharing.update(self._capacities_ah(healths), silent)
        if silent != state.reported_silent:
            findings += _silence_findings(silent)
        messages: list[Message] = []
        ids = {name: health.id if health else None for name, health in healths.items()}
        if (ids, silent) != (state.reported_ids, state.reported_silent):
            health, life_findings = self._health(healths, silent, time_s)
            messages.append(state.sequencer.sign(health, self._origin))
            findings += life_findings
            state.reported_ids, state.reported_silent = ids, silent
        cycle = total_capacity(healths, None).cycle if findings else 0.0
        return [*messages, *state.sequencer.alarms(findings, self._origin, time_s, cycle)]

    def shares(self, healths: PackHealths) -> list[PackShare]:
        """A share is null until every pack's part of it is known."""
        healths = self._trusted(healths)
        slopes = self._state.sharing.slopes()
        loads = {n: ah * slopes[n] for n, ah in self._capacities_ah(healths).items() if n in slopes}
        capacities_ah = {n: h.capacity_ah for n, h in healths.items() if h and h.capacity_ah}
        return [
            PackShare(
                name=name,
                capacity_ah=health.capacity_ah if health else None,
                capacity_sd_ah=health.capacity_sd_ah if health else None,
                soh_pct=health.soh_pct if health else None,
                capacity_share_pct=self._share_pct(name, capacities_ah),
                current_share_pct=self._share_pct(name, loads),
                silent=name in self._state.silent,
            )
            for name, health in healths.items()
        ]

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._state)

    def _trusted(self, healths: PackHealths) -> PackHealths:
        return {n: None if n in self._state.faulty else healths.get(n) for n in self._packs}

    def _capacities_ah(self, healths: PackHealths) -> dict[str, float]:
        """For sharing out the current. Until a pack has been measured, its rating must do."""
        return {
            name: (health.capacity_ah or health.rated_ah) if health else self._packs[name].rated_ah
            for name, health in healths.items()
            if name not in self._state.faulty
        }

    def _share_pct(self, pack: str, parts: Mapping[str, float]) -> float | None:
        total = sum(parts.values())
        return (
            round(100 * parts[pack] / total, 1)
            if len(parts) == len(self._packs) and total
            else None
        )

    def _health(
        self, healths: PackHealths, silent: list[str], time_s: float
    ) -> tuple[Health, list[Finding]]:
        state = self._state
        known = {name: health for name, health in healths.items() if health}
        listed = list(known.values())
        # A pack's message has its present rating, which a dated change may have raised.
        battery = join_packs(
            [
                replace(pack, rated_ah=known[n].rated_ah, eol_ah=known[n].eol_ah)
                if n in known
                else pack
                for n, pack in self._packs.items()
            ]
        )
        new = [
            each for name, each in known.items() if each.id != (state.reported_ids or {}).get(name)
        ]
        report = total_capacity(healths, max(new, key=lambda h: h.time or 0, default=None))
        prognosis = Prognosis(status="learning")
        if report.capacity_ah is not None:
            was_worn_out = "end_of_life" in state.sequencer.active
            prognosis = total_prognosis(known, time_s, was_worn_out)
        step = ForecastInput(
            time_s, report.cycle, None, age_days=rated_mean(listed, lambda h: h.age_days)
        )
        health = health_message(
            MonitorSettings(battery=battery, method=_distinct(each.method for each in listed)),
            _distinct(each.model for each in listed),
            report,
            step,
            prognosis,
            Snapshot(time_s=time_s),
        )
        soh_pct = {name: each.soh_pct for name, each in known.items() if each.soh_pct is not None}
        health = replace(
            health,
            throughput_kwh=tidy(total(each.throughput_kwh for each in listed)),
            bank_packs=len(self._packs),
            silent_packs=_distinct(silent) or None,
            weakest_pack=min(soh_pct, key=soh_pct.__getitem__) if len(soh_pct) > 1 else None,
        )
        if report.capacity_ah is None:
            return health, _LIFE_WITHDRAWN
        return health, state.life.update(battery, report.cycle, prognosis, step.age_days)


def _silence_findings(silent: list[str]) -> list[Finding]:
    if not silent:
        return [Finding("telemetry_lost", False, "Every pack is heard again.")]
    message = f"No readings from {', '.join(silent)}. The last known capacity still counts."
    # A standing alarm must not hide another pack, and starts and ends must alternate.
    return [
        Finding("telemetry_lost", False, "The silent packs have changed; a new alarm follows."),
        Finding("telemetry_lost", True, message),
    ]


def _distinct(names: Iterable[str]) -> str:
    """A name may hold a comma, but no semicolon."""
    return "; ".join(dict.fromkeys(names))
