"""The public data and the papers' models, which lie beside the clone or not at all."""

from pathlib import Path

import pytest

from sensors.sources.model_files import read_model

ROOT = Path(__file__).resolve().parents[2]
_START = {"start": "2024-01-01T00:00:00"}
# The public exports, with the settings for those that cannot say when they are from.
EXPORTS = {
    "blast_furnace_bom_dayfirst.csv": {},
    "deltav_pronto_minute_stamps.csv": {"dayfirst": False},
    "flotation_decimal_comma_damaged.csv": _START | {"interval": "20s"},
    "flotation_excel_lost_decimals.csv": {"dayfirst": True},
    "kamyr_digester_day_hour.csv": _START,
    "nivus_flowmeter_german.txt": {},
    "pi_datalink_calc_failed_excerpt.csv": {},
    "pi_datalink_paired_columns.csv": {},
    "pipeline_excel_mmss_trailing_commas.csv": _START,
    "refinery_processdata_chinese.txt": {},
    "siemens_apogee_report.csv": {},
    "vega_pressure_time_only.txt": _START,
    "wincc_panel_long_us.csv": {},
    "wincc_trend_via_pandas_tz.csv": {},
    "yokogawa_gp10.GTD": {},
}


def shared(*parts):
    path = ROOT.parent.joinpath("shared", *parts)
    if not path.exists():
        pytest.skip(f"the public data ../shared/{'/'.join(parts)} is not beside this clone")
    return path


def shared_model(name):
    return read_model(shared("models", f"{name}.json"))
