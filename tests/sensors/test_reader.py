import gzip
import zipfile

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given
from hypothesis import strategies as st

from estimators import InputError
from sensors import ReadOptions, read_export
from sensors.sources.exports import limits
from sensors.sources.exports.tables import text as text_table

nan = np.nan


@pytest.fixture
def read(tmp_path):
    def read(content, encoding="utf-8", **options):
        path = tmp_path / "export.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return read_export(path, ReadOptions(**options))

    return read


def clean_table(rows=40):
    random = np.random.default_rng(1)
    values = {"Füllstand": random.normal(1500, 400, rows).round(2), "T °C": random.normal(0, 3, rows).round(4)}
    index = pd.date_range("2026-02-13 23:40:05", periods=rows, freq="61s", tz="UTC", name="time").as_unit("ns")
    return pd.DataFrame(values, index=index)


def assert_reads_as(export, expected):
    pd.testing.assert_frame_equal(export.to_pandas(), expected, check_freq=False)


def times(export):
    return export.to_pandas().index.strftime("%Y-%m-%d %H:%M:%S").tolist()


DATE_SPELLINGS = [
    "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M:%S.%f", "%d.%m.%Y %H:%M:%S", "%d/%m/%y %H:%M:%S",
    "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %H:%M:%S", "%B %d, %Y %I:%M:%S %p", "%a %b %d %H:%M:%S %Y", "%Y%m%dT%H%M%S",
    "%Y%m%d%H%M%S", "%d.%m.%Y %H.%M.%S", "%H:%M:%S %d/%m/%Y", "%Y-%m-%d %H:%M:%S UTC", "%Y-%m-%dT%H:%M:%S+0000",
    "%d%b%Y:%H:%M:%S", "%Y-%m-%d_%H-%M-%S", "%d %b %Y %H:%M:%S",
]  # fmt: skip


@pytest.mark.parametrize("spelling", DATE_SPELLINGS)
def test_date_spellings(read, spelling):
    table = clean_table()
    assert_reads_as(read(table.to_csv(date_format=spelling)), table)


@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp850"]),
    dialect=st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), ("|", "."), (",", ",")]),
    spelling=st.sampled_from(DATE_SPELLINGS),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\r\n"]),
    title=st.sampled_from(["", "Line 3 report\n\n", "Exported{0}2026-03-01 10:00\nRows{0}40\n"]),
    footer=st.sampled_from(["", "\n\n", "End of report\n", "Total{0}1{0}2\n", "{0}{0}\n"]),
    order=st.permutations(range(40)),
    packed=st.booleans(),
)
def test_a_clean_file_saved_again_gives_the_same_table(
    tmp_path_factory, encoding, dialect, spelling, line_end, title, footer, order, packed
):
    table, (separator, decimal) = clean_table(), dialect
    body = table.iloc[order].to_csv(sep=separator, decimal=decimal, date_format=spelling, lineterminator="\n")
    content = (title.format(separator) + body + footer.format(separator)).replace("\n", line_end).encode(encoding)
    path = tmp_path_factory.mktemp("saved") / "export"
    path.write_bytes(gzip.compress(content) if packed else content)
    assert_reads_as(read_export(path), table)


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "m³/h °C µS"),
        ("cp1250", "Ciśnienie wewnętrzne"),
        ("cp1251", "Давление пара"),
        ("gb18030", "回炼油返塔温度"),
        ("cp932", "ポンプ温度"),
    ],
)
def test_code_pages(read, encoding, name):
    assert list(read(f"time,{name}\n2026-01-01 00:00,1\n", encoding).reading.tags) == [name]


@pytest.mark.parametrize("unit_ns", [1e9, 1e6, 1e3, 1])
def test_unix_time_is_utc_in_any_zone(read, unit_ns):
    table = clean_table()
    written = table.set_axis(pd.Index(table.index.asi8 // int(unit_ns), name="timestamp"))
    assert_reads_as(read(written.to_csv(), timezone="Asia/Tokyo"), table)


@pytest.mark.parametrize("decimals", [5, 6, 8, 12])
def test_spreadsheet_days(read, decimals):
    table = clean_table()
    days = (table.index - pd.Timestamp("1899-12-30", tz="UTC")) / pd.Timedelta(days=1)
    assert_reads_as(read(table.set_axis(pd.Index(np.round(days, decimals), name="Date")).to_csv()), table)


def test_workbooks_and_parquet(tmp_path):
    table = clean_table()
    naive = table.tz_localize(None)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Exported by hand"]}).to_excel(book, sheet_name="Notes", index=False)
        naive.to_excel(book, sheet_name="Data", startrow=3, startcol=1)
    book = xlwt.Workbook()
    sheet = book.add_sheet("Data")
    for row, cells in enumerate([["time", *table], *naive.itertuples()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell, xlwt.easyxf(num_format_str="General" if column else "D.M.YY h:mm"))
    book.save(tmp_path / "a.xls")
    table.tz_convert("Asia/Tokyo").to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.xls", "a.parquet"):
        assert_reads_as(read_export(tmp_path / name), table)


@pytest.mark.parametrize(
    "content",
    [
        "Tag,Time,Value,Quality\nA,{0},1,Good\nB,{0},5,Good\nA,{1},2,Bad\nB,{1},6,Good",
        "ts;point;val;status\n{0};A;1;192\n{0};B;5;192\n{1};a;2;0\n{1};B;6;192",
        "when,what,much\n{0},A,1\n{0},B,5\n{1},A,I/O Timeout\n{1},B,6",
        "A,,B,\nTimestamp,Value,Timestamp,Value\n{0},1,{0},5\n{1},Bad Input,{1},6",
        "Time,A,A Quality,B,B Quality\n{0},1,Good,5,Good\n{1},2,Uncertain,6,Good",
        "Time,A,Status,B,Status\n{0},1,192,5,192\n{1},2,24,6,192",
        "Time,A,B\n,[bar],[m3/h]\n{0},1,5\n{1},#N/A,6",
        "Time,A,B\n{0},1 bar,5\nTime,A,B\n{1},-9999,6",
        "Time  A   B\n{0}  1   5\n{1}  NaN  6",
        "Time A B\n{0} 1 5\n{1} --- 6",
        "Year,Month,Day,Hour,Minute,A,B\n2026,2,13,10,0,1,5\n2026,2,13,10,1,?,6",
        "B,Time,Date,A\n5,10:00,13.02.2026,1\n6,10:01,13.02.2026,Calc Failed",
        'Time,A,B,Comment\n{0},1,5,"two\nlines"\n{1},No Data,6,',
    ],
)
def test_layouts(read, content):
    export = read(content.format("2026-02-13 10:00:00", "2026-02-13 10:01:00"))
    assert times(export) == ["2026-02-13 10:00:00", "2026-02-13 10:01:00"]
    assert sorted(export.reading.tags) == ["A", "B"]
    np.testing.assert_array_equal(export.to_pandas()[["A", "B"]], [[1, 5], [nan, 6]])
    assert sum(export.reading.tags["A"].bad.values()) == 1


def test_tags_that_resemble_bookkeeping_stay_tags(read):
    rows = "".join(f"2026-01-01 00:0{row},{row + 1},{192 - row},45000.{row + 1}\n" for row in range(3))
    export = read(f"time,N,Q,Run time\n{rows}\nMin,1,190,0\nMax,3,192,0\nMean,2,191,0\nCount,3,3,3\n")
    assert export.to_pandas().iloc[-1].to_dict() == {"N": 3, "Q": 190, "Run time": 45000.3}
    assert (export.reading.skipped_lines, export.reading.warnings) == (4, [])


def test_states_are_numbers_and_other_text_is_reported(read):
    content = "time,Pump Status,Phase\n2026-01-01 00:00,ON,Charging\n2026-01-01 00:01,off,Venting\n"
    export = read(content)
    assert export.to_pandas().to_dict("list") == {"Pump Status": [1, 0]}
    assert "states" in export.reading.skipped_columns["Phase"]
    assert read(content, states={"charging": 3, "Venting": 4}).to_pandas()["Phase"].tolist() == [3, 4]


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234,5", "2.000"], [1234.5, 2000]),
        (["1,234.5", "2,000"], [1234.5, 2000]),
        (["1 234,5", "−3"], [1234.5, -3]),
        (["(2.5)", "3.5-"], [-2.5, -3.5]),
        (["1,5E+03", "0,125"], [1500, 0.125]),
    ],
)
def test_number_spellings(read, cells, numbers):
    content = "time;x\n" + "".join(f"2026-01-01 00:0{row};{cell}\n" for row, cell in enumerate(cells))
    assert read(content).to_pandas()["x"].tolist() == numbers


@pytest.mark.parametrize("chunk_bytes", [300, 2**20])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("frequency", ["1h", "10min", "7min"])
@pytest.mark.parametrize("night", ["2026-03-28 21:00", "2026-10-24 21:00"])
def test_both_daylight_saving_changes(read, monkeypatch, night, frequency, step, chunk_bytes):
    monkeypatch.setattr(text_table, "CHUNK_BYTES", chunk_bytes)
    index = pd.date_range(night, periods=70, freq=frequency, tz="UTC", name="time").as_unit("ns")
    table = pd.DataFrame({"x": np.arange(70.0) + 0.5}, index=index)
    local = table.tz_convert("Europe/Stockholm")[::step]
    assert_reads_as(read(local.tz_localize(None).to_csv(), timezone="Europe/Stockholm"), table)
    assert_reads_as(read(local.to_csv()), table)


def test_date_order_is_decided_by_a_row_far_down_or_by_an_even_clock(read, monkeypatch):
    monkeypatch.setattr(text_table, "CHUNK_BYTES", 200)
    for days, spelling in [(14, "%m/%d/%Y %H:%M"), (2, "%m/%d/%Y %H:%M"), (2, "%d/%m/%Y %H:%M"), (3, "%y-%m-%d %H:%M")]:
        index = pd.date_range("2026-02-03", periods=24 * days, freq="h", tz="UTC", name="time").as_unit("ns")
        table = pd.DataFrame({"x": 1.5}, index=index)
        assert_reads_as(read(table.to_csv(date_format=spelling)), table)


def test_rows_that_share_a_stamp_are_kept_spread_or_averaged(read):
    content = "time,x\n2026-01-01 00:00,1\n2026-01-01 00:00,3\n2026-01-01 00:01,5\n2026-01-01 00:01,5\n"
    kept = read(content)
    assert kept.to_pandas()["x"].tolist() == [1, 3, 5]
    assert "same_time" in kept.reading.warnings[0]
    assert read(content, same_time="average").to_pandas()["x"].tolist() == [2, 5]
    assert [time[-5:] for time in times(read(content, same_time="spread"))] == ["00:00", "00:30", "01:00", "01:30"]


def test_a_time_of_day_runs_through_midnight(read):
    assert times(read("t,x\n23:59:59,1\n00:00:00,2\n", start="2026-02-28")) == [
        "2026-02-28 23:59:59",
        "2026-03-01 00:00:00",
    ]


def test_damaged_lines_are_skipped_aloud_and_spoil_no_others(read):
    lines = clean_table().to_csv().splitlines()
    lines[5], lines[9], lines[20] = lines[5] + ",7", lines[9].replace("-02-", "-13-"), lines[20].replace(",", ',"', 1)
    export = read("\n".join(lines))
    assert export.reading.rows == 38
    assert "line 6" in export.reading.warnings[0]
    assert export.to_pandas()["T °C"].tolist() == np.delete(clean_table()["T °C"], [4, 8]).tolist()


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        ("time,x\n03/02/2026 10:00,1\n03/02/2026 10:01,2", {}, ["line 2", "3 February or 2 March", "dayfirst"]),
        ("time,x\n03/02/2026 10:00,1\n03/02/2026 10:01,2\n05/02/2026 15:00,2", {}, ["dayfirst"]),
        ("time,x\n13/02/2026 10:00,1\n02/14/2026 10:01,2", {}, ["line 3", "month first"]),
        ("time,x\n13/02/2026 10:00,1\n14/02/2026 10:01,2", {"dayfirst": False}, ["line 2", "dayfirst"]),
        ("time,x\n2026-03-29 02:30,1", {"timezone": "Europe/Stockholm"}, ["line 2", "did not exist", "Etc/GMT-1"]),
        ("time,x\n10:00:00,1", {}, ["no date", "start"]),
        ("a,b\n1.5,2\n0.5,3", {}, ["no time column", "start", "interval"]),
        ('time,x\n2026-01-01,"1,234"\n2026-01-02,987', {}, ["thousands", "decimal"]),
        ("time,a,b\n2026-01-01,1,5,2,5\n2026-01-02,1,6,2,6", {}, ["3 names", "5 cells"]),
        ("time,a,b\n2026-01-01,1,2\ntime,b,a\n2026-01-02,2,1", {}, ["line 3", "second table"]),
        ("time,x\n2026-01-01,1", {"time_column": "tme"}, ['Did you mean "time"']),
        ("", {}, ["empty"]),
        ("time,x\n", {}, ["no row"]),
        ("<html><table>", {}, ["HTML"]),
        (bytes(range(256)) * 9, {}, ["not text"]),
        (gzip.compress(b"time,x\n" + b"2026-01-01,1\n" * 99)[:-9], {}, ["cut off"]),
        (b"PK\x03\x04 cut", {}, ["cut off"]),
        (b"PAR1 cut", {}, ["cut off"]),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, list) else "",
)
def test_refusals_name_the_file_the_cause_and_the_fix(read, content, options, words):
    with pytest.raises(InputError) as refusal:
        read(content, **options)
    assert all(word in str(refusal.value) for word in ["export.csv", *words]), refusal.value


def test_limits(read, tmp_path):
    wide = "time" + ",x" * limits.COLUMNS
    dense = gzip.compress(b"time,x\n" + b"2026-01-01,1.500\n" * 9_000_000)
    for content, word in [("x" * (limits.LINE_BYTES + 1), "longer"), (wide, "columns"), (dense, "unpacks")]:
        with pytest.raises(InputError, match=word):
            read(content)
    with zipfile.ZipFile(tmp_path / "far.xlsx", "w") as book:
        book.writestr("xl/worksheets/sheet1.xml", '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>')
    with pytest.raises(InputError, match="stray cells"):
        read_export(tmp_path / "far.xlsx")


@given(st.lists(st.tuples(st.integers(0, 400), st.binary(max_size=3), st.integers(0, 30)), max_size=5))
def test_damage_gives_a_table_or_a_message_and_never_a_crash(tmp_path_factory, edits):
    content = clean_table(8).to_csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S").encode()
    for at, inserted, removed in edits:
        content = content[:at] + inserted + content[at + removed :]
    path = tmp_path_factory.mktemp("damaged") / "export.csv"
    path.write_bytes(content)
    try:
        assert read_export(path).to_pandas().index.is_monotonic_increasing
    except InputError as refusal:
        assert "export.csv" in str(refusal)
