"""Named lives for virtual batteries. Vary one with `dataclasses.replace`."""

import math
from dataclasses import replace

from firmware_bridge.simulator.ageing import Ageing
from firmware_bridge.simulator.bank import BankScenario, LinkChanged
from firmware_bridge.simulator.duty import Boat, Lab, Robot, Solar, Standby
from firmware_bridge.simulator.events import CellDamaged, ModuleAdded
from firmware_bridge.simulator.sensor import Sensor
from firmware_bridge.simulator.virtual_battery import Scenario

_THREE_YEARS = 1096

_BMS = Sensor(offset_share=0.0005, step_a=0.01, step_v=0.01, cell_voltages=True)
_PACK_VOLTAGE_ONLY = Sensor(step_a=0.1, step_v=0.01, noise_share=0.001)

_SOLAR = Scenario(
    chemistry="lfp",
    rated_ah=200,
    cells=16,
    duty=Solar(),
    ageing=Ageing(cycle_life=2500),
    sensor=replace(_PACK_VOLTAGE_ONLY, offset_share=0.005),
    days=_THREE_YEARS,
)
_HOME = replace(
    _SOLAR,
    rated_ah=160,
    duty=Solar(
        daily_use=0.7,
        full_every_days=2,
        low_every_days=12,
        low_soc=(0.08, 0.2),
        on_grid=True,
        ambient_c=18,
        seasons_c=4,
    ),
    sensor=replace(_PACK_VOLTAGE_ONLY, offset_share=0.0022, gaps_a_day=0.8),
)
_DEMO_SOLAR = Scenario(
    chemistry="lfp",
    rated_ah=100,
    cells=4,
    duty=Solar(daily_use=0.7, full_every_days=2, low_every_days=5, seasons_c=3),
    ageing=Ageing(cycle_life=400),
    sensor=_BMS,
    days=90,
)

SCENARIOS = {
    "cell": Scenario(
        chemistry="lco",
        rated_ah=2,
        duty=Lab(long_rest_every=27),
        ageing=Ageing(cycle_life=130, exponent=0.95, regeneration=0.035),
        sensor=Sensor(noise_v=0.0003),
        until_share=0.775,
    ),
    "small-solar": _DEMO_SOLAR,
    "weak-cell": replace(_DEMO_SOLAR, events=(CellDamaged(day=30, cell=3),)),
    "solar": _SOLAR,
    "solar-extended": replace(_SOLAR, events=(ModuleAdded(day=540),)),
    "home": _HOME,
    "home-gain": replace(_HOME, sensor=replace(_HOME.sensor, offset_share=0, charge_gain=1.14)),
    "home-loss": replace(
        _HOME, sensor=replace(_HOME.sensor, offset_share=0, gain=1 / 1.14, charge_gain=1.14)
    ),
    "top-half": replace(
        _SOLAR,
        duty=Solar(
            daily_use=0.35, full_every_days=3, low_every_days=7, low_soc=(0.47, 0.55), on_grid=True
        ),
        ageing=Ageing(cycle_life=1600, exponent=1, calendar_loss=0.0205, calendar_exponent=1),
        sensor=replace(_PACK_VOLTAGE_ONLY, offset_share=0.001, lapses_a_day=0.2),
    ),
    "inverter-log": replace(
        _SOLAR,
        rated_ah=280,
        new_share=0.95,
        duty=Solar(
            daily_use=0.4,
            full_every_days=14,
            low_every_days=28,
            low_soc=(0.1, 0.22),
            seasonal_factor=3,
            on_grid=True,
        ),
        ageing=Ageing(calendar_loss=0.02),
        sensor=Sensor(
            step_v=0.1, step_w=1, offset_share=0.001, sampling_error=0.1, lapses_a_day=2.35
        ),
        events=(ModuleAdded(day=500),),
        days=1157,
    ),
    "standby": Scenario(
        chemistry="lfp",
        rated_ah=100,
        cells=16,
        duty=Standby(busy_days=(900, 990)),
        ageing=Ageing(cycle_life=math.inf, calendar_loss=0.036, calendar_exponent=0.75),
        sensor=replace(_PACK_VOLTAGE_ONLY, noise_share=0.0005),
        days=4 * 365,
    ),
    "boat": Scenario(chemistry="lfp", rated_ah=280, cells=4, duty=Boat(), sensor=_BMS, days=730),
    "robot": Scenario(
        chemistry="nmc",
        rated_ah=20,
        cells=7,
        duty=Robot(),
        ageing=Ageing(cycle_life=500, knee_at=0.7),
        sensor=replace(_BMS, cutoff_flag=True),
        days=90,
    ),
}

_RACK = replace(_SOLAR, rated_ah=100, ageing=Ageing(), sensor=_BMS)
SOUND_BANK = BankScenario(
    packs=(_RACK, _RACK, _RACK),
    links_ohm=(0.001, 0.003, 0.006),
    duty=Solar(daily_use=0.6, full_every_days=3, low_every_days=10, low_soc=(0.1, 0.2)),
    days=365,
)
FAULTY_BANK = replace(
    SOUND_BANK,
    packs=(_RACK, replace(_RACK, ageing=Ageing(initial_cycles=3000)), _RACK),
    events=(LinkChanged(day=180, pack=3, ohm=0.1),),
)
