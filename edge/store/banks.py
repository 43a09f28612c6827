"""What the store holds of a bank, also where the daemon has not yet seen it as one."""

import math
import time
from collections.abc import Iterable

from edge.config.bank import BankConfig
from edge.config.settings import Config
from edge.pipeline.bank.monitor import BankMonitor, PackShare
from edge.pipeline.messages import Health, Message, Origin
from edge.store.records import Records


def latest_healths(records: Records, packs: Iterable[str]) -> dict[str, Health | None]:
    histories = {pack: records.attached(pack) for pack in packs}
    return {pack: records.latest_health(each) if each else None for pack, each in histories.items()}


def read_bank(
    config: Config, bank: BankConfig, records: Records
) -> tuple[list[Message], list[PackShare]]:
    """Its messages and its packs' shares.

    The packs' records may reach further back than the bank's, or further on after an import. The
    bank's `health` for those times is worked out from them.
    """
    history = records.attached(bank.name)
    stored = records.messages(history) if history else []
    first_s = next((each.time for each in stored if isinstance(each, Health)), None)
    saved = records.state_bytes("bank", history.id) if history else None
    monitor = BankMonitor(
        config.packs_of(bank), Origin(gateway=config.gateway, battery=bank.name), saved
    )
    healths = latest_healths(records, bank.batteries)
    earlier = _totals_before(first_s or math.inf, config, bank, records)
    later = monitor.update(healths, time.time()) if any(healths.values()) else []
    return [*earlier, *stored, *later], monitor.shares(healths)


def _totals_before(
    until_s: float, config: Config, bank: BankConfig, records: Records
) -> list[Health]:
    dated = [
        (message.time, pack, message)
        for pack in bank.batteries
        if (history := records.attached(pack))
        for message in records.messages(history)
        if isinstance(message, Health) and message.time is not None and message.time < until_s
    ]
    monitor = BankMonitor(config.packs_of(bank), Origin(gateway=config.gateway, battery=bank.name))
    healths: dict[str, Health] = {}
    totals = []
    # The last total is the present one, which the bank's own monitor gives with its alarms.
    for time_s, pack, health in sorted(dated, key=lambda each: each[0])[:-1]:
        healths[pack] = health
        totals += [each for each in monitor.update(healths, time_s) if isinstance(each, Health)]
    return totals
