"""A small simulated plant with known faults, as an ordinary folder of exports and a plant file."""

from pathlib import Path

from estimators.errors import InputError
from monitoring.result_files import write_table
from pipelines.demo.pump import DAY_ROWS, HEALTHY_DAYS, START, PlantedFault, simulate_pump
from pipelines.job.results import make_folder
from sensors.timebase import DAY_NS, iso_utc, to_datetime

_FIRST_LINE = "# The plantwatch demo. All its data is simulated.\n"


def write_demo_plant(folder: Path) -> list[PlantedFault]:
    plant_file = folder / "plant.toml"
    if plant_file.exists() and not plant_file.read_bytes().startswith(_FIRST_LINE.strip().encode()):
        raise InputError(f"{plant_file} is not the demo's and would be overwritten. Choose another --dir.")
    make_folder(folder / "exports")
    time_ns, tags, faults = simulate_pump(seed=1)
    for start in range(0, len(time_ns), DAY_ROWS):
        day = slice(start, start + DAY_ROWS)
        path = folder / "exports" / f"pump-{to_datetime(time_ns[start]):%Y-%m-%d}.csv"
        write_table(path, list(tags), [(time_ns[day], {tag: values[day] for tag, values in tags.items()})])
    plant_file.write_text(
        f"""{_FIRST_LINE}
[plant]
format = 1
name = "Demo works (simulated)"
timezone = "UTC"

[sources.historian]
kind = "files"
path = "exports/*.csv"

# A cooling-water pump: speed SI100, suction PT100, discharge PT101, flow FT102,
# current IT103, bearing temperature TT104, vibration VT105 and water temperature TT106.
[monitors.pump]
kind = "drift"
source = "historian"
healthy = [{iso_utc(START)}, {iso_utc(START + HEALTHY_DAYS * DAY_NS)}]

# [notify.shift]
# url = "${{SHIFT_MAIL_URL}}"
""",
        encoding="utf-8",
    )
    return faults
