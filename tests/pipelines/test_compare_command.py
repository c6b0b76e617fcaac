import json

from hypothesis import given
from hypothesis import strategies as st

from monitoring.alarms.comparing import Episode, compare_episodes
from tests.support.commands import cli
from tests.support.plants import faulty_data, write_plant

EDGES = st.lists(st.integers(0, 200), unique=True, max_size=12).map(sorted)


def episodes(edges):
    return [
        Episode("m", "a", "high", raised, cleared, "")
        for raised, cleared in zip(edges[::2], [*edges[1::2], None], strict=False)
    ]


@given(EDGES, EDGES)
def test_every_alarm_is_accounted_for_once(first, second):
    before, after = episodes(first), episodes(second)
    changes = compare_episodes(before, after, 5)
    for side, expected in [("before", before), ("after", after)]:
        assert (
            sorted(filter(None, (getattr(each, side) for each in changes)), key=lambda each: each.raised_ns) == expected
        )
    assert sum(each.what == "same" for each in changes) == len(set(before) & set(after))


def test_plant_files_and_replay_folders_compare_alike(tmp_path):
    data = faulty_data()
    data.iloc[1600:1800, 0] = None
    old, new = write_plant(tmp_path, data), tmp_path / "new.toml"
    new.write_text(old.read_text() + 'tags = ["PT2", "TT3", "IT4"]\nraise_after = "10min"')
    found = json.loads(cli("compare", old, new, "--json").stdout)
    assert (found["added"], [each["name"] for each in found["removed"]]) == ([], ["data quality: FT1"])
    assert found["moved"][0]["after"]["raised"] > found["moved"][0]["before"]["raised"]
    for plant in (old, new):
        cli("replay", plant, "--out", tmp_path / plant.stem)
    assert json.loads(cli("compare", tmp_path / "plant", tmp_path / "new", "--json").stdout) == found
    assert "min later" in cli("compare", tmp_path / "plant", tmp_path / "new").stdout
