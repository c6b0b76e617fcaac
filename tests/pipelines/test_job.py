import json
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from monitoring.contract import Input, Monitor, MonitorSettings, Profile, Series, Step, Suggestion
from monitoring.monitors import MONITOR_KINDS
from pipelines.job import judge
from sensors.sources.exports import files
from sensors.sources.exports.tables import text as text_table
from tests.support.commands import assert_same_results, cli, results, run_steps
from tests.support.plants import faulty_data, write_plant


@pytest.fixture
def expected(tmp_path_factory):
    return results("replay", write_plant(tmp_path_factory.mktemp("whole"), faulty_data()))


def test_overlapping_files_in_other_dialects_and_letters(tmp_path, expected):
    data, plant = faulty_data(), write_plant(tmp_path)
    data[:900].to_csv(tmp_path / "exports/1.csv")
    run_steps(plant)
    data[800:][::-1].rename(columns=str.lower).to_csv(tmp_path / "exports/2.csv", sep=";", decimal=",")
    source = run_steps(plant).sources["log"]
    assert (source.new_rows, source.late_rows, source.revised_values) == (1100, 0, 0)
    assert_same_results(results("export", plant), expected)


def test_a_long_table_that_is_cut_inside_a_time_stamp(tmp_path, expected):
    long, plant = (
        faulty_data().melt(var_name="tag", ignore_index=False).sort_index(kind="stable"),
        write_plant(tmp_path),
    )
    for rows in (3001, 4202, 4203, 8000):
        long[:rows].to_csv(tmp_path / "exports/a.csv")
        assert run_steps(plant).sources["log"].late_rows == 0
    assert_same_results(results("export", plant), expected)


@pytest.mark.parametrize("cuts", [(200, 400, 725, 2000), (400, 2000)])
@pytest.mark.slow
def test_spread_rows_get_the_same_times_while_their_file_grows(tmp_path, cuts):
    data, plant = faulty_data(), write_plant(tmp_path, source='same_time = "spread"')
    data.index = data.index.floor("1h")
    for rows in cuts:
        data[:rows].to_csv(tmp_path / "exports/a.csv")
        assert run_steps(plant).sources["log"].late_rows == 0
    os.utime(tmp_path / "exports/a.csv", (0, 0))
    run_steps(plant)
    assert_same_results(results("export", plant), results("replay", plant))


def test_a_last_line_without_its_end_is_read_once_the_file_has_settled(tmp_path, expected):
    plant, path = write_plant(tmp_path), tmp_path / "exports/a.csv"
    path.write_text(faulty_data().to_csv().rstrip())
    assert "unfinished" in run_steps(plant).sources["log"].notes[0]
    os.utime(path, (0, 0))
    assert run_steps(plant).sources["log"].new_rows == 1
    assert_same_results(results("export", plant), expected)


def test_nothing_new_reads_no_file(tmp_path, monkeypatch):
    plant = write_plant(tmp_path, faulty_data())
    run_steps(plant)
    monkeypatch.setattr(files, "stream_samples", None)
    outcome = run_steps(plant)
    assert (outcome.sources["log"].pieces_read, outcome.monitors["unit"].new_rows) == (0, 0)


def test_late_rows_are_counted_reported_and_judged_on_request(tmp_path, expected):
    data = faulty_data()
    plant = write_plant(tmp_path, data.drop(data.index[900:1400]))
    run_steps(plant)
    data[850:1400].to_csv(tmp_path / "exports/b.csv")
    assert run_steps(plant).sources["log"].late_rows == 500
    assert results("export", plant)[1].empty
    assert "500 late rows" in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    run_steps(plant, start_over=True)
    assert_same_results(results("export", plant), expected)


def test_a_file_that_goes_bad_halfway_leaves_nothing_behind(tmp_path, monkeypatch):
    monkeypatch.setattr(text_table, "CHUNK_BYTES", 4000)
    data = faulty_data()
    plant = write_plant(tmp_path, data[:800])
    (tmp_path / "exports/b.csv").write_text(data[800:].to_csv() + data[:5].iloc[:, ::-1].to_csv())
    for _ in range(2):
        outcome = run_steps(plant)
        assert outcome.exit_status == 2
        assert "exports/b.csv, line 1202" in outcome.sources["log"].errors[0]
    assert len(results("export", plant)[0]) == 200


def test_a_day_that_cannot_tell_its_date_order_follows_the_files_beside_it(tmp_path):
    data, plant = faulty_data(), write_plant(tmp_path)
    for day, shift in [(2, 0), (3, 1), (14, 12)]:
        data.shift(shift, freq="D").to_csv(tmp_path / f"exports/{day}.csv", date_format="%d/%m/%Y %H:%M:%S")
    assert sorted({time[:10] for time in results("replay", plant)[0]["time"]}) == [
        "2026-02-02",
        "2026-02-03",
        "2026-02-14",
    ]


@pytest.mark.parametrize("change", [{"monitor": 'tags = ["PT2", "FT1"]'}, {"source": 'timezone = "Etc/GMT+1"'}])
@pytest.mark.slow
def test_changed_settings_start_over_and_never_mix(tmp_path, change):
    run_steps(write_plant(tmp_path, faulty_data()))
    plant = write_plant(tmp_path, **change)
    assert "have changed" in cli("export", plant, "--out", tmp_path / "out").stderr
    assert "started over" in run_steps(plant).monitors["unit"].notes[0]
    assert_same_results(results("export", plant), results("replay", plant))


def test_a_mistyped_change_loses_nothing(tmp_path, expected):
    run_steps(write_plant(tmp_path, faulty_data()))
    assert run_steps(write_plant(tmp_path, monitor='tags = ["PT22"]')).exit_status == 2
    plant = write_plant(tmp_path)
    assert run_steps(plant).monitors["unit"].new_rows == 0
    assert_same_results(results("export", plant), expected)


def test_jobs_at_once_double_nothing_even_without_the_lock(tmp_path, expected):
    plant = write_plant(tmp_path, faulty_data())
    with ThreadPoolExecutor(3) as pool:
        outcomes = list(pool.map(lambda _: run_steps(plant, batch_ns=300 * 10**9), range(3)))
    assert sum(outcome.monitors["unit"].alarms_raised for outcome in outcomes) == 1
    assert_same_results(results("export", plant), expected)


def test_a_job_that_dies_inside_a_step_resumes_whole(tmp_path, expected, monkeypatch):
    plant = write_plant(tmp_path, faulty_data())
    with monkeypatch.context() as patch:
        patch.setattr(judge, "enqueue", None)
        assert "TypeError" in run_steps(plant, batch_ns=600 * 10**9).monitors["unit"].crash
    assert 0 < len(results("export", plant)[0]) < 420
    run_steps(plant)
    assert_same_results(results("export", plant), expected)


def test_replay_from_and_to(tmp_path):
    series, _ = results(
        "replay", write_plant(tmp_path, faulty_data()), "--from", "2026-02-02 02:00", "--to", "2026-02-02T03:00"
    )
    assert series["time"].iloc[[0, -1]].tolist() == ["2026-02-02T02:00:00Z", "2026-02-02T02:59:50Z"]
    assert not (tmp_path / "plant.store").exists()


def test_results_are_not_written_among_the_exports(tmp_path):
    assert (
        "reads files from"
        in cli("replay", write_plant(tmp_path, faulty_data()), "--out", tmp_path / "exports", status=2).stderr
    )


class TallySettings(MonitorSettings):
    upstream: str
    other: str


@dataclass
class Count:
    rows: int = 0


class Tally(Monitor):
    """Counts another monitor's abnormal rows, and also reads a second source."""

    settings_type, learned_type, state_type, columns = TallySettings, Count, Count, ("count",)

    def inputs(self):
        return {
            "judged": Input(self.settings.upstream, "upstream", ("abnormal",)),
            "other": Input(self.settings.other, "other"),
        }

    def learn(self, window):
        return Count()

    def start(self, learned):
        return Count()

    def step(self, learned, state, window):
        abnormal = window.data["judged"]["abnormal"]
        count = state.rows + np.cumsum(abnormal.value)
        advice = [Suggestion(int(time), {"kind": "look", "why": "100 rows"}) for time in abnormal.time_ns[count == 100]]
        return Step(
            Count(state.rows + int(abnormal.value.sum())), Series(abnormal.time_ns, {"count": count}), [], advice
        )

    def profile(self, learned):
        return Profile()


def test_a_monitor_reads_another_and_goes_only_as_far_as_all_its_inputs(tmp_path, monkeypatch):
    monkeypatch.setitem(MONITOR_KINDS, "tally", f"{__name__}:Tally")
    data = faulty_data()
    plant = write_plant(tmp_path, data)
    extra = '[monitors.tally]\nkind = "tally"\nupstream = "unit"\nother = "lab"\n'
    extra += '[sources.lab]\nkind = "files"\npath = "lab.csv"\n'
    plant.write_text(extra + plant.read_text())
    for rows in (1050, 2000):
        data[:rows].to_csv(tmp_path / "lab.csv")
        run_steps(plant)
        assert len(results("export", plant, monitor="tally")[0]) == rows - 600
    tally = results("export", plant, monitor="tally")
    assert tally[0]["count"].tolist() == pd.read_csv(tmp_path / "out/unit.csv")["abnormal"].cumsum().tolist()
    assert [item["monitor"] for item in json.loads((tmp_path / "out/suggestions.json").read_text())] == ["tally"]
    assert_same_results(results("replay", plant, "--batch", "7min", monitor="tally"), tally)
