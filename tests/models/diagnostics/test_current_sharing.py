import math
from dataclasses import replace
from functools import cache

import msgspec
import pytest

from firmware_bridge.simulator.bank import LinkChanged, VirtualBank
from firmware_bridge.simulator.scenarios import FAULTY_BANK
from models.diagnostics.current_sharing import SHARING, CurrentSharing


@cache
def bank_life(days, *events, packs=3):
    """Each day's samples and true capacities, by pack. The second pack is worn."""
    scenario = replace(FAULTY_BANK, days=days, events=events)
    scenario = replace(scenario, packs=scenario.packs[:packs], links_ohm=scenario.links_ohm[:packs])
    bank, names = VirtualBank(scenario), [f"pack{n + 1}" for n in range(packs)]
    return [
        {
            name: (block, each.capacity_ah)
            for name, block, each in zip(names, day, bank.batteries, strict=True)
        }
        for day in bank.blocks()
    ]


def follow(days, silent=(), offsets_s=None):
    """The alarm's changes by day, with a restart on each."""
    sharing, changes, active = CurrentSharing(), [], False
    for day, packs in enumerate(days):
        for name, (samples, _) in packs.items():
            if name not in silent:
                sharing.add(name, samples, (offsets_s or {}).get(name, 0))
        for finding in sharing.update({name: ah for name, (_, ah) in packs.items()}, silent):
            if finding.active != active:
                active = finding.active
                changes.append((day, finding))
        sharing = msgspec.msgpack.decode(msgspec.msgpack.encode(sharing), type=CurrentSharing)
    return sharing, changes


def test_a_worn_pack_and_unequal_cables_raise_no_alarm_though_the_clocks_differ():
    sharing, changes = follow(bank_life(15), offsets_s={"pack1": 140, "pack3": -140})
    assert not changes
    assert list(sharing.slopes().values()) == pytest.approx([1, 1, 1], abs=0.1)


@pytest.mark.parametrize(("ohm", "packs"), [(0.15, 3), (math.inf, 3), (math.inf, 2)])
def test_a_bad_link_is_named_once_until_it_is_mended(ohm, packs):
    events = LinkChanged(5, packs, ohm), LinkChanged(15, packs, 0.003)
    (day, started), (end_day, ended) = follow(bank_life(32, *events, packs=packs))[1]
    assert 5 <= day <= 11 < 15 < end_day
    assert f"pack{packs} has carried" in started.message
    assert "pack1" not in started.message
    assert (started.value < started.limit, ended.active) == (True, False)


def test_a_silent_pack_is_not_taken_to_carry_nothing():
    sharing, changes = follow(bank_life(15), silent=["pack3"])
    assert not changes
    assert set(sharing.slopes()) == {"pack1", "pack2"}
    assert len(sharing.slots) <= 1


def test_a_clock_that_is_far_out_costs_bounded_memory():
    sharing, changes = follow(bank_life(15), offsets_s={"pack3": -1e8})
    assert not changes
    assert len(sharing.slots) <= SHARING.open_slots
