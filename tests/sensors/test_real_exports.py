"""The fifteen public exports against the values that their collection states."""

import ast
import csv

import pandas as pd
import pytest

from estimators import InputError
from sensors import ReadOptions, read_export
from tests.support.public_data import EXPORTS, shared


@pytest.mark.parametrize("name", EXPORTS)
def test_export_gives_the_expected_values(name):
    folder = shared("data", "historian")
    with (folder / "EXPECTED.tsv").open(encoding="utf-8") as file:
        blocks = [row for row in csv.DictReader(file, delimiter="\t") if row["file"] == name]
    if EXPORTS[name]:
        with pytest.raises(InputError) as refusal:
            read_export(folder / name)
        assert all(key in str(refusal.value) for key in [name, *EXPORTS[name]])
    export = read_export(folder / name, ReadOptions(**EXPORTS[name]))
    table, reading = export.to_pandas(), export.reading

    assert sorted(table) == sorted(tag for block in blocks for tag in block["tags"].split(" | "))
    assert any("spreadsheet" in warning for warning in reading.warnings) == name.startswith("flotation")
    for block in blocks:
        tags = block["tags"].split(" | ")
        assert reading.rows == int(block["data_rows"])
        tag, value = block["first_row_value"].rsplit("=", 1)
        assert table[tag].dropna().iloc[0] == float(value)
        times = table[tags].dropna(how="all").index
        for found, stated in [(times[0], block["first_timestamp"]), (times[-1], block["last_timestamp"])]:
            if stated[0].isdigit():
                assert found == pd.to_datetime(stated, utc=True)
            elif stated != "none":
                assert stated.removeprefix("raw ") in found.strftime("%d-%H:%M:%S.%f")
        counts = [reading.tags[tag] for tag in tags]
        for text, count in ast.literal_eval(block["non_numeric_cells"]).items():
            if text == "(blank)":
                assert sum(tag.blank for tag in counts) == count
            elif text == "two-comma number":
                assert sum(sum(tag.bad.values()) for tag in counts) == count
            else:
                assert sum((tag.bad | tag.states).get(text, 0) for tag in counts) == count
