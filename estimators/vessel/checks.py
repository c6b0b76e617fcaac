"""Whether a healthy log agrees with the vessel's settings. Each error names the setting to mend."""

import numpy as np

from estimators.arrays import Floats
from estimators.errors import InputError
from estimators.vessel.cycles import OPEN_PERCENT, Cycle, Phase, Signal
from estimators.vessel.gas import ATMOSPHERE_PA, Vessel

_SWAPPED = "Check the tag, and whether it is swapped with another."


def check_tags(table: Floats) -> None:
    """Each valve must do to the pressure or the mass what its name says."""
    for valve in (Signal.pressure_valve, Signal.flow_valve, Signal.vent_valve, Signal.inlet_valve):
        low, high = np.nanquantile(table[:, valve], [0.01, 0.999])
        if not -10 <= low <= OPEN_PERCENT < high <= 110:
            raise InputError(
                f"tags.{valve.name}: It runs from {low:.4g} to {high:.4g}, and a valve in per cent that opens and "
                f"shuts is needed. {_SWAPPED} Check too that the healthy period holds working cycles."
            )
    is_open = table[:-1] > OPEN_PERCENT
    filling, vent, inlet, flow = (
        is_open[:, valve] for valve in (Signal.pressure_valve, Signal.vent_valve, Signal.inlet_valve, Signal.flow_valve)
    )
    for valve, rows, signal, sign in [
        (Signal.inlet_valve, inlet, Signal.mass, 1),
        (Signal.flow_valve, flow, Signal.mass, -1),
        (Signal.pressure_valve, filling & ~flow, Signal.pressure, 1),
        (Signal.vent_valve, vent & ~inlet, Signal.pressure, -1),
    ]:
        if sign * np.nansum(np.diff(table[:, signal])[rows]) < 0.5 * np.nanstd(table[:, signal]) + 1e-9:
            raise InputError(
                f"tags.{valve.name}: tags.{signal.name} does not {'rise' if sign > 0 else 'fall'} while this valve is "
                "open. Check both tags, and whether one is swapped with another."
            )


def pressure_levels(table: Floats) -> tuple[float, float]:
    """The pressure while charging and while injecting, in the table's own unit."""
    charging, injecting = (table[:, valve] > OPEN_PERCENT for valve in (Signal.inlet_valve, Signal.flow_valve))
    return float(np.nanmedian(table[charging, Signal.pressure])), float(np.nanmedian(table[injecting, Signal.pressure]))


def check_pressures(table: Floats, unit: str) -> None:
    vented_pa, working_pa = pressure_levels(table)
    if not 0.55 < vented_pa / ATMOSPHERE_PA < 1.35 or not 4e4 < working_pa - vented_pa < 6e6:
        raise InputError(
            f'pressure_unit: As "{unit}", the vessel has {vented_pa / 1e3:,.4g} kPa absolute while it is open to the '
            f"air and {working_pa / 1e3:,.4g} kPa while it injects. Correct the unit, or gauge and absolute."
        )
    injecting = table[:, Signal.flow_valve] > OPEN_PERCENT
    net_pa, line_pa = (np.nanmedian(table[injecting, signal]) for signal in (Signal.net_pressure, Signal.line_pressure))
    for name, value, fits, side in [
        ("net_pressure", net_pa, working_pa < net_pa < 20 * working_pa, "above"),
        ("line_pressure", line_pa, 0.5 * vented_pa < line_pa < working_pa, "below"),
    ]:
        if not fits:
            raise InputError(
                f"tags.{name}: It is {value / 1e3:,.4g} kPa absolute, and must be somewhat {side} the vessel's "
                f"{working_pa / 1e3:,.4g} kPa while that injects. It takes pressure_unit too. {_SWAPPED}"
            )


def check_weights(table: Floats, cycles: list[Cycle], vessel: Vessel) -> None:
    heaviest_kg = np.nanquantile(table[:, Signal.mass], 0.99)
    if (coal_m3 := heaviest_kg / vessel.coal_density_kg_m3) > 0.95 * vessel.volume_m3:
        raise InputError(
            f"volume_m3: {vessel.volume_m3:g} is too small for the {heaviest_kg:,.0f} kg that are weighed, which fill "
            f"{coal_m3:.3g} m3. Correct it, or coal_density_kg_m3, which is that of the solid and not of the powder."
        )
    if np.nanstd(table[:, Signal.mass]) / vessel.coal_density_kg_m3 < 0.002 * vessel.volume_m3:
        raise InputError(
            f"tags.mass: It is at most {heaviest_kg:.4g}, which cannot be this vessel's coal in kg. Check it."
        )
    shares = []
    for cycle in cycles:
        pressure, weight = cycle.signals[[Signal.pressure, Signal.mass]][:, cycle.phases == Phase.venting][:, 3:]
        if len(weight) > 5:
            shares.append(np.polyfit(vessel.nitrogen_kg(pressure, weight), weight, 1)[0])
    if len(shares) > 3:
        share, error = np.mean(shares), 3 * np.std(shares) / np.sqrt(len(shares))
        # A scale that is corrected for the gas shows none of it.
        if share - error > 2.5 or (share - error > 0.05 and share + error < 0.4):
            raise InputError(
                f"pressure_unit: While venting, the scale loses {share:.2g} times the nitrogen that the pressure and "
                "volume_m3 imply. Correct one of the two."
            )
