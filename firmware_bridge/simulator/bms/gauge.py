"""What a simulated BMS knows of its pack."""

from dataclasses import dataclass

from firmware_bridge.sample import Sample

_ROOM_C = 25.0
_LONGEST_COUNTED_STEP_S = 3600.0


@dataclass(frozen=True, kw_only=True)
class PackState:
    voltage_v: float
    current_a: float
    cell_v: tuple[float, ...]
    temperature_c: tuple[float, ...]
    soc_pct: float
    remaining_ah: float
    full_ah: float
    rated_ah: float
    cycles: int
    cut_off: bool = False
    """The load has been switched off for a low cell."""
    serial: str = ""

    def probes_c(self, usual_count: int) -> tuple[float, ...]:
        """A single reading stands for all of the device's probes."""
        probes = self.temperature_c
        return probes * usual_count if len(probes) == 1 else probes


class Gauge:
    """Counts charge against the nameplate capacity, and so, like most, shows no fade."""

    def __init__(self, first: Sample, rated_ah: float, cells: int, serial: str = "") -> None:
        self._sample = first
        self._rated_ah = rated_ah
        self._cells = cells
        self._serial = serial
        self._remaining_ah = rated_ah / 2
        self._drawn_ah = 0.0

    def advance(self, sample: Sample) -> None:
        step_s = sample.time_s - self._sample.time_s
        self._sample = sample
        if 0 < step_s <= _LONGEST_COUNTED_STEP_S:
            charge_ah = sample.current_a * step_s / 3600
            self._remaining_ah = min(max(self._remaining_ah + charge_ah, 0), self._rated_ah)
            self._drawn_ah += max(-charge_ah, 0)

    def state(self) -> PackState:
        sample = self._sample
        return PackState(
            voltage_v=sample.voltage_v,
            current_a=sample.current_a,
            cell_v=sample.cells_v or (sample.voltage_v / self._cells,) * self._cells,
            temperature_c=(_ROOM_C if sample.temperature_c is None else sample.temperature_c,),
            soc_pct=100 * self._remaining_ah / self._rated_ah,
            remaining_ah=self._remaining_ah,
            full_ah=self._rated_ah,
            rated_ah=self._rated_ah,
            cycles=int(self._drawn_ah / self._rated_ah),
            cut_off=sample.low_voltage_cutoff,
            serial=self._serial,
        )


def unsigned(size: int, *values: float) -> bytes:
    """Big-endian counts, which stop at the ends of their range as a converter's do."""
    top = 256**size - 1
    return b"".join(round(min(max(value, 0), top)).to_bytes(size) for value in values)


def signed(size: int, *values: float) -> bytes:
    top = 256**size // 2 - 1
    return b"".join(round(min(max(v, -top), top)).to_bytes(size, signed=True) for v in values)


def millivolts(cell_v: tuple[float, ...]) -> bytes:
    return unsigned(2, *(1000 * volts for volts in cell_v))


def decikelvin(probes_c: tuple[float, ...], zero: int = 2731) -> bytes:
    return unsigned(2, *(10 * celsius + zero for celsius in probes_c))
