import numpy as np
import pandas as pd
import pytest

from benchmarks.simulators.vessels import OPTIONAL_TAGS, on_change, vessel_table, write_vessel_plant
from pipelines.demo.vessel import TAG_NAMES, CycleFault, VesselDesign, simulate_vessel
from tests.support.browser import opened_page
from tests.support.commands import cli, results

HEALTHY, KINDS = CycleFault(), ["atmosphere", "nitrogen_net", "injection_line"]


def simulated(seed, faults, **fixed):
    design = VesselDesign(**vars(VesselDesign.drawn(np.random.default_rng(seed))) | fixed)
    log = simulate_vessel(design, [HEALTHY] * 20 + faults, seed)
    return design, log, vessel_table(log)


def judged(folder, design, log, table, **options):
    return results("replay", write_vessel_plant(folder, design, table, int(log.ends[19]), **options))


@pytest.mark.parametrize(("seed", "holds_pressure"), [(101, False), (102, True)])
@pytest.mark.slow
def test_each_fault_is_named_sized_and_alarmed_once(tmp_path, seed, holds_pressure):
    faults = [CycleFault(**{f"{kind}_mm": 2}) for kind in KINDS] + [CycleFault(vent_clog=0.15)]
    design, log, table = simulated(
        seed, [f for fault in faults for f in [fault] * 4 + [HEALTHY] * 4], holds_pressure=holds_pressure
    )
    series, alarms = judged(tmp_path, design, log, table)
    assert series["verdict"].tolist() == [v for kind in [*KINDS, "vent_clog"] for v in [kind] * 4 + ["none"] * 4]
    leaks = series.dropna(subset="hole_mm")
    np.testing.assert_allclose(leaks["hole_mm"], 2, rtol=0.1)
    assert ((leaks["hole_low_mm"] < 2) & (leaks["hole_high_mm"] > 2)).mean() > 0.6
    np.testing.assert_allclose(series["coal_flow_kg_s"], log.coal_flow_kg_s[20:], rtol=0.02)
    ends = pd.to_datetime(series["time"]).dt.tz_localize(None)
    assert (table.loc[ends, "XV21"] == 100).all()
    assert (table.loc[ends, "PT21"] < 0.04 * design.working_kpa).all()
    assert alarms["priority"].tolist() == ["medium", "medium", "high", "low"]
    assert alarms["raised"].tolist() == series["time"][2::8].tolist()
    assert alarms["cleared"].notna().all()
    assert "kg of nitrogen an hour" in alarms["message"][0]
    assert "leak" not in alarms["name"][3] + alarms["message"][3]
    # Choked flow through the hole, by the textbook's formula, over the cycle's mean pressure.
    mean_pa = 1e3 * (table["PT21"][log.ends[19] : log.ends[20]].mean() + 101)
    lost_kg_h = 3600 * np.pi * 1e-6 * 0.685 * mean_pa / np.sqrt(296.8 * (273 + design.temperature_c))
    assert series["nitrogen_kg_h"][0] == pytest.approx(lost_kg_h, rel=0.15)


@pytest.mark.slow
def test_a_large_leak_alarms_at_once_and_the_report_shows_its_cycle(tmp_path):
    series, alarms = judged(tmp_path, *simulated(103, [CycleFault(atmosphere_mm=4), HEALTHY]))
    assert alarms["raised"].tolist() == [series["time"][0]]
    with opened_page(tmp_path / "out/report.html") as page:
        text = page.locator("section.monitor").inner_text()
        assert all(words in text for words in ("pressurising", "standby", "fitted: atmosphere", "Log-likelihood"))


@pytest.mark.slow
def test_a_growing_leak_gives_its_trend(tmp_path):
    _, alarms = judged(tmp_path, *simulated(104, [CycleFault(nitrogen_net_mm=mm) for mm in (1, 1.2, 1.4, 1.6)]))
    assert "The hole grows by about" in alarms["message"].item()


@pytest.mark.slow
def test_a_detuned_controller_and_a_saturated_position_each_raise_their_own_alarm(tmp_path):
    faults = [CycleFault(detuning=3)] * 4 + [HEALTHY] * 4 + [CycleFault(position_limit=40)] * 3
    series, alarms = judged(tmp_path, *simulated(105, faults), tags=TAG_NAMES | OPTIONAL_TAGS)
    assert alarms["name"].tolist() == ["control worse", "flow valve does not follow"]
    assert "back-up controller" in alarms["message"][0]
    assert set(series["verdict"]) == {"none"}
    assert series[["mass_residual_kg", "pressure_residual_kpa"]].abs().max().max() < 30


@pytest.mark.slow
def test_odd_cycles_and_bad_signals_are_never_a_leak(tmp_path):
    faults = [CycleFault(standby=0), CycleFault(injection=0), CycleFault(injection=0.3), *[HEALTHY] * 7]
    design, log, table = simulated(106, faults, holds_pressure=False)
    table = table.astype({"WT21": object})

    def during(cycle, start_s, seconds):
        return table.index[log.ends[19 + cycle] + int(start_s) :][:seconds]

    standby_s = design.charging_s + design.sealed_s + 1.5 * design.pressurising_s
    injection_s = standby_s + 1.5 * design.standby_s
    table.loc[during(3, standby_s, 150), "PT21"] = table.loc[during(3, standby_s, 1)[0], "PT21"]
    table.loc[during(4, injection_s, 60), "WT21"] = "Bad Input"
    table.loc[during(7, 0, 2800), "PT21"] = 0.0
    table = table.drop(during(5, standby_s, 60)).drop(during(6, injection_s, 200)).astype({"WT21": str})
    series, alarms = judged(tmp_path, design, log, table)
    assert series["verdict"].tolist()[:8] == ["none"] * 3 + ["unknown"] * 3 + ["none", "unknown"]
    assert series["note"][3:6].tolist() == ["PT21 frozen", "WT21 bad or missing", "the log has a gap"]
    assert series["detectable_mm"][0] > 1.2 * series["detectable_mm"][2]
    assert alarms["name"].tolist() == ["data quality"]


@pytest.fixture(scope="module")
def leaking():
    return simulated(107, [HEALTHY, CycleFault(nitrogen_net_mm=2), CycleFault(atmosphere_mm=3)], holds_pressure=False)


@pytest.mark.parametrize("logging", ["bara", "psi", "5 s", "on change", "constants"])
@pytest.mark.slow
def test_other_ways_of_logging(tmp_path, leaking, logging):
    design, log, table = leaking
    pressures = table[["PT21", "PT01", "PT02"]]
    table, options = {
        "bara": (table.assign(**(pressures + 101.325) / 100, XV21=table["XV21"] / 100), {"pressure_unit": "bar(a)"}),
        "psi": (table.assign(**pressures / 6.894757), {"pressure_unit": "psi"}),
        "5 s": (table[::5], {}),
        "on change": (on_change(table[list(TAG_NAMES.values())], {"PT21": 1, "WT21": 10, "PT01": 5, "PT02": 5}), {}),
        "constants": (table, {"tags": TAG_NAMES | {"net_pressure": design.net_kpa, "line_pressure": design.line_kpa}}),
    }[logging]
    series, _ = judged(tmp_path, design, log, table, **options)
    assert series["verdict"].tolist() == ["none", "nitrogen_net", "atmosphere"]
    np.testing.assert_allclose(series["hole_mm"][1:], [2, 3], rtol=0.1)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"healthy_s": 9000}, "healthy: The period holds"),
        ({"pressure_unit": "kPaa"}, "pressure_unit"),
        ({"pressure_unit": "barg"}, "pressure_unit"),
        ({"pressure_unit": "psig"}, "pressure_unit"),
        ({"pressure_unit": "kPx"}, "pressure_unit"),
        ({"volume_m3": 3}, "volume_m3"),
        ({"tags": TAG_NAMES | {"pressure": "WT21", "mass": "PT21"}}, "tags."),
        ({"tags": TAG_NAMES | {"vent_valve": "XV22", "inlet_valve": "XV21"}}, "tags.vent_valve"),
        ({"tags": TAG_NAMES | {"flow_valve": "PCV21", "pressure_valve": "FCV21"}}, "tags.pressure_valve"),
        ({"tags": TAG_NAMES | {"net_pressure": "PT02", "line_pressure": "PT01"}}, "tags.net_pressure"),
        ({"tags": TAG_NAMES | {"presure_setpoint": "PC21"}}, 'Did you mean "pressure_setpoint"'),
    ],
)
@pytest.mark.slow
def test_settings_that_the_data_contradicts_are_named(tmp_path, leaking, options, named):
    design, log, table = leaking
    plant = write_vessel_plant(tmp_path, design, table, **{"healthy_s": int(log.ends[19])} | options)
    assert named in cli("replay", plant, "--out", tmp_path / "out", status=2).stderr


@pytest.mark.slow
def test_the_papers_test_takes_a_clogged_vent_for_a_leak_from_the_net(tmp_path):
    series, _ = judged(tmp_path, *simulated(108, [HEALTHY] + [CycleFault(vent_clog=0.2)] * 2), method="venting")
    assert series["verdict"].tolist() == ["none", "nitrogen_net", "nitrogen_net"]
