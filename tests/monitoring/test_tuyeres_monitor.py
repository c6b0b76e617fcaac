import json
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from benchmarks.simulators.tuyeres import START, furnace_log, furnace_settings, stepped_valves, write_furnace_plant
from estimators.lines.valves import imbalance
from monitoring.alarms.delays import advance_alarms
from monitoring.contract import Window
from monitoring.monitors.tuyeres.monitor import TuyeresMonitor
from monitoring.monitors.tuyeres.settings import TuyeresSettings
from pipelines.demo.furnace import Furnace
from pipelines.demo.tuyere import Scene, TuyereCamera, write_clip
from sensors.signals.samples import EVERY_ROW, Trace
from tests.support.browser import opened_page
from tests.support.commands import assert_same_results, cli, results, run_steps

EVEN = np.full(8, 1 / 8)


def resting(seconds, lines=8):
    return np.full((seconds, lines), 65.0)


def judged(plumes, tags, **settings):
    """The monitor on what the cameras would have stored, without the minutes that rendering takes."""
    lines, time_ns = plumes.shape[1], tags.index.as_unit("ns").asi8
    monitor = TuyeresMonitor("BF", TuyeresSettings.model_validate(furnace_settings(lines) | settings), ZoneInfo("UTC"))
    noisy, ones = plumes * (1 + 0.03 * np.random.default_rng(0).normal(size=plumes.shape)), np.ones(len(time_ns))
    data = dict.fromkeys(
        ["total", "blast", "valves"],
        {EVERY_ROW: Trace(time_ns, ones)} | {tag: Trace(time_ns, tags[tag].to_numpy()) for tag in tags},
    )
    for line, size in enumerate(noisy.T, 1):
        columns = {
            EVERY_ROW: ones,
            "seen": np.where(np.isnan(size), 2, size == 0),
            "area_px": 900 * size,
            "peephole_px": 9000 * ones,
        }
        data[f"camera T{line}"] = {tag: Trace(time_ns, values) for tag, values in columns.items()}
    window = Window(time_ns[0], time_ns[-1] + 1, data)
    learned = monitor.learn(window)
    step = monitor.step(learned, monitor.start(learned), window)
    raised = {
        each.name: ((each.time_ns - time_ns[0]) / 1e9, each.statement.message)
        for each in advance_alarms({}, step.findings)[1]
        if each.statement
    }
    return step, pd.DataFrame(step.series.columns), raised


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.slow
def test_a_healthy_hour_with_changes_in_feed_and_blast_raises_nothing(seed):
    feed, blast = np.repeat([1, 0.7, 1.2], 1200), np.repeat([1, 1.2, 0.9, 1], 900)
    plumes, tags = furnace_log(Furnace(seed), resting(3600), feed=feed, blast=blast)
    step, series, raised = judged(plumes, tags)
    assert raised == {}
    assert step.suggestions == []
    assert np.abs((series.total_kg_s / tags.COAL.to_numpy()).rolling(30).mean() - 1).quantile(0.9) < 0.05


@pytest.mark.slow
def test_the_blast_is_allowed_for():
    plumes, tags = furnace_log(Furnace(0), resting(2400), blast=np.tile(np.repeat([0.85, 1.15], 100), 12))
    errors = [
        (judged(plumes, tags, **more)[1].total_kg_s / tags.COAL.to_numpy())[1200:].std()
        for more in ({}, {"blast": None})
    ]
    assert errors[0] < 0.3 * errors[1]


@pytest.mark.parametrize(("lines", "blocked"), [(8, [2]), (8, [0, 5, 6]), (2, [1])])
@pytest.mark.parametrize("from_s", [0, 200])
def test_a_blockage_is_alarmed_within_ten_seconds_and_alone(lines, blocked, from_s):
    clear = np.ones((600, lines))
    clear[from_s:, blocked] = 0
    _, series, raised = judged(*furnace_log(Furnace(1, lines), resting(600, lines), clear=clear))
    assert set(raised) == {f"blocked lance: T{line + 1}" for line in blocked}
    assert all(from_s <= time_s <= from_s + 10 for time_s, _ in raised.values())
    assert series[f"T{blocked[0] + 1}.flow_kg_s"].iloc[-1] == 0


@pytest.mark.parametrize("ramp_s", [1, 120])
def test_a_stop_of_all_injection_is_one_alarm(ramp_s):
    feed = np.r_[np.ones(200), np.linspace(1, 0, ramp_s), np.zeros(200), np.linspace(0, 1, ramp_s), np.ones(300)]
    _, series, raised = judged(*furnace_log(Furnace(2), resting(len(feed)), feed=feed))
    assert list(raised) == ["injection stopped"]
    assert (series.injecting.iloc[380], series.injecting.iloc[-1]) == (False, True)


def test_a_line_that_clogs_slowly_and_a_camera_that_goes_dark():
    clear = np.ones((1500, 8))
    clear[400:, 3] = np.linspace(1, 0.4, 1100)
    plumes, tags = furnace_log(Furnace(3), resting(1500), clear=clear)
    plumes[300:700, 6] = np.nan
    _, series, raised = judged(plumes, tags, uneven=0.3)
    assert list(raised) == ["data quality: camera T7", "falling line: T4"]
    assert series["T7.flow_kg_s"][300:700].isna().all()
    assert series["T1.share"][310:400].mean() == pytest.approx(series["T1.share"][200:300].mean(), rel=0.05)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_following_the_advice_halves_the_imbalance(seed):
    furnace = Furnace(seed, spread=0.15)
    step, _, raised = judged(*furnace_log(furnace, stepped_valves(seed)))
    assert not any(name.startswith(("falling", "blocked")) for name in raised)
    assert np.abs(step.state.study.model.delay_s - furnace.delays_s - 1).max() <= 2
    assert len(step.suggestions) == 1
    advised = np.array(list(step.suggestions[0].content["after"]["valves"].values()))
    assert imbalance(furnace.shares(advised), EVEN) < 0.5 * imbalance(furnace.shares(resting(1)[0]), EVEN)


def test_advice_for_absolute_flows_also_sets_the_total():
    furnace, flows = Furnace(0), np.array([0.7, 0.7, 0.6, 0.6, 0.55, 0.55, 0.6, 0.7])
    after = (
        judged(*furnace_log(furnace, stepped_valves(0)), flows_kg_s=flows.tolist())[0].suggestions[0].content["after"]
    )
    np.testing.assert_allclose(
        furnace.shares(np.array(list(after["valves"].values()))) * after["total_kg_s"], flows, rtol=0.08
    )


def test_valves_with_hardly_any_effect_get_no_advice_and_the_alarm_says_why():
    plumes, tags = furnace_log(Furnace(0, spread=0.2, authority=0.015), stepped_valves(0, stepping_s=1500))
    step, _, raised = judged(plumes, tags, uneven=0.1)
    assert step.suggestions == []
    assert "too weakly correlated" in step.state.study.outcome
    assert "advice" in raised["uneven distribution"][1]


@pytest.mark.slow
def test_coal_that_moves_between_lines_separates_the_cameras_scales():
    furnace = Furnace(0)
    furnace.camera_scales = np.array([1.25, 0.8, 1, 1, 0.85, 1.15, 1, 1])
    study = judged(*furnace_log(furnace, stepped_valves(0, stepping_s=7200, resting_s=0)))[0].state.study
    found = study.scales * furnace.camera_scales
    assert found.std() / found.mean() < 0.06
    assert judged(*furnace_log(furnace, resting(1800)))[0].state.study.scales.std() == 0


def test_a_healthy_period_defines_what_is_even():
    furnace = Furnace(0)
    furnace.camera_scales = np.array([1.5, 0.7, 1, 1, 1, 1, 1, 1])
    log = furnace_log(furnace, resting(600))
    assert "T1 +" in judged(*log)[2]["uneven distribution"][1]
    assert judged(*log, healthy=["2026-02-02T08:00:00", "2026-02-02T08:05:00"])[2] == {}


@pytest.mark.slow
def test_from_video_a_blockage_a_lost_camera_and_a_broken_file(tmp_path):
    clear = np.ones((70, 4))
    clear[40:, 1] = 0
    plant = write_furnace_plant(tmp_path, *furnace_log(Furnace(0, 4), resting(70, 4), clear=clear))
    next((tmp_path / "exports").glob("T4*")).write_bytes(b"junk" * 99)
    assert "not a video file" in cli("replay", plant, "--out", tmp_path / "out", status=2).output
    alarms = pd.read_csv(tmp_path / "out/alarms.csv").set_index("name")
    assert list(alarms.index) == ["data quality: camera T4", "blocked lance: T2"]
    assert 40 < (pd.Timestamp(alarms.raised.iloc[1]).tz_localize(None) - START).total_seconds() < 50
    assert json.loads((tmp_path / "out/suggestions.json").read_text()) == []
    with opened_page(tmp_path / "out/report.html") as page:
        assert "it is assumed that equal flows" in page.inner_text("main")


@pytest.mark.slow
def test_results_do_not_depend_on_how_the_video_is_cut(tmp_path):
    scenes = (
        [Scene()] * 53 + [Scene(dark=True)] * 15 + [Scene(shift=(0.2, 0))] * 60 + [Scene(coal=0, shift=(0.2, 0))] * 70
    )
    found = []
    for cuts in ([0, 198], [0, 7, 61, 64, 133, 198]):
        folder, camera = tmp_path / str(len(cuts)), TuyereCamera(1, 160, 120)
        camera.has_clock = False
        folder.mkdir()
        plant = folder / "plant.toml"
        plant.write_text(
            '[sources.T1]\nkind = "video"\npath = "clips"\n[monitors.unit]\n'
            'kind = "tuyeres"\nsources = "T1"\ntotal_kg_s = 1'
        )
        for first, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
            name = f"{START + pd.Timedelta(milliseconds=200 * first):%Y%m%dT%H%M%S.%f}.mp4"
            write_clip(folder / "clips" / name, camera, scenes[first:stop], 5, quality=0)
            assert run_steps(plant).exit_status == 0
        found.append(results("export", plant))
    assert list(found[0][1].name) == ["injection stopped"]
    assert_same_results(*found)
