"""Raises `pack_not_sharing` when a pack in a parallel bank stops carrying its part of the current.

Sound packs in parallel run at the same C-rate, each by its own capacity. The packs are not sampled
at the same moments, so their currents are averaged over common slots of time. Each pack's C-rate is
fitted to the bank's by least squares, which gives most weight to heavy loads, where resistance
tells and an offset does not. Its slope over that of the other packs is its *relative load*: 1 when
it carries its share, less behind a loose link, and 0 behind an open switch.

A pack that was not heard in a slot takes no part in it, so silence is never read as no current.
"""

import math
from collections.abc import Collection, Iterable, Mapping

from msgspec import Struct

from models.cycles.reading import Reading
from models.finding import Finding


class SharingParameters(Struct, frozen=True, kw_only=True):
    slot_s: float = 1800.0
    """Long beside the five minutes by which two packs' samples may be apart."""
    longest_step_s: float = 1000.0
    """A longer step is a gap."""
    least_cover: float = 0.7
    """The part of a slot in which a pack must have been heard."""
    open_slots: int = 200
    """How long a slot waits for a pack whose readings are late."""
    idle_rate: float = 0.01
    """Under this C-rate, offsets and the packs' evening out outweigh the load."""
    memory_share: float = 4.0
    """The charge in and out, as a share of the capacity, that the fit remembers. LFP packs take
    turns along their plateaus, so it must span a whole cycle."""
    least_share: float = 2.0
    """The charge in and out before a pack is judged."""
    alarm_load: float = 0.72
    clear_load: float = 0.87
    """Unequal cables and wear leave a sound pack above the first."""


SHARING = SharingParameters()


class _Flow(Struct, array_like=True, gc=False):
    """One pack's part of one slot."""

    amp_seconds: float = 0.0
    seconds: float = 0.0


class _LoadFit(Struct):
    """Fading sums of the bank's C-rate times this pack's, the other packs' and its own."""

    pack: float = 0.0
    others: float = 0.0
    bank: float = 0.0
    seen_share: float = 0.0


class CurrentSharing(Struct):
    """It is its own saved state. Packs go by name."""

    heard_s: dict[str, float] = {}
    slots: dict[int, dict[str, _Flow]] = {}
    fits: dict[str, _LoadFit] = {}
    lagging: list[str] = []
    """The packs that the alarm names."""

    def add(self, pack: str, samples: Iterable[Reading], offset_s: float) -> None:
        """Take plausible samples. `offset_s` puts their times on the clock that the packs share."""
        before_s = self.heard_s.get(pack, -math.inf)
        for sample in samples:
            time_s = sample.time_s + offset_s
            if 0 < (step_s := time_s - before_s) <= SHARING.longest_step_s:
                slot = self.slots.setdefault(int((time_s - step_s / 2) // SHARING.slot_s), {})
                flow = slot.get(pack) or slot.setdefault(pack, _Flow())
                flow.amp_seconds += sample.current_a * step_s
                flow.seconds += step_s
            before_s = self.heard_s[pack] = time_s

    def update(self, capacities_ah: Mapping[str, float], silent: Collection[str]) -> list[Finding]:
        """Fit the slots that every pack has left. Only the packs with a capacity take part."""
        self.fits = {pack: fit for pack, fit in self.fits.items() if pack in capacities_ah}
        heard_s = [self.heard_s.get(pack, 0.0) for pack in capacities_ah if pack not in silent]
        findings = []
        for number in sorted(self.slots):
            is_open = (number + 1) * SHARING.slot_s > min(heard_s, default=0.0)
            if is_open and len(self.slots) <= SHARING.open_slots:
                break
            self._fit_slot(self.slots.pop(number), capacities_ah)
            findings += self._judge()
        return findings + self._judge()

    def slopes(self) -> dict[str, float]:
        """Each pack's C-rate over the bank's, where enough has flowed to tell."""
        return {
            pack: max(fit.pack / fit.bank, 0)
            for pack, fit in self.fits.items()
            if fit.seen_share >= SHARING.least_share
        }

    def _fit_slot(self, slot: dict[str, _Flow], capacities_ah: Mapping[str, float]) -> None:
        currents_a = {
            pack: flow.amp_seconds / flow.seconds
            for pack, flow in slot.items()
            if pack in capacities_ah and flow.seconds >= SHARING.least_cover * SHARING.slot_s
        }
        if len(currents_a) < 2:
            return
        total_ah = sum(capacities_ah[pack] for pack in currents_a)
        bank_rate = sum(currents_a.values()) / total_ah
        if abs(bank_rate) < SHARING.idle_rate:
            return
        share = abs(bank_rate) * SHARING.slot_s / 3600
        kept = math.exp(-share / SHARING.memory_share)
        for pack, current_a in currents_a.items():
            rate = current_a / capacities_ah[pack]
            others_rate = (bank_rate * total_ah - current_a) / (total_ah - capacities_ah[pack])
            fit = self.fits.setdefault(pack, _LoadFit())
            fit.pack = kept * fit.pack + rate * bank_rate
            fit.others = kept * fit.others + others_rate * bank_rate
            fit.bank = kept * fit.bank + bank_rate * bank_rate
            fit.seen_share += share

    def _judge(self) -> list[Finding]:
        lagging = {}
        for pack, fit in sorted(self.fits.items()):
            limit = SHARING.clear_load if pack in self.lagging else SHARING.alarm_load
            if fit.seen_share >= SHARING.least_share and max(fit.pack, 0) < limit * fit.others:
                lagging[pack] = max(fit.pack, 0) / fit.others
        if list(lagging) == self.lagging:
            return []
        self.lagging = list(lagging)
        if not lagging:
            return [
                Finding("pack_not_sharing", False, "No pack falls short of its share any more.")
            ]
        named = ", and ".join(f"{pack} has carried {load:.0%}" for pack, load in lagging.items())
        message = (
            f"Over the last few cycles, {named} of what the others have, for its capacity: "
            "check its links, its fuse and its BMS's switches."
        )
        lowest_pct = 100 * min(lagging.values())
        # A standing alarm must not hide another pack, and starts and ends must alternate.
        return [
            Finding("pack_not_sharing", False, "The packs have changed; a new alarm follows."),
            Finding("pack_not_sharing", True, message, lowest_pct, 100 * SHARING.alarm_load, "%"),
        ]
