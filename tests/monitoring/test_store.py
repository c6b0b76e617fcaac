import sqlite3
from contextlib import closing

import numpy as np
import pytest
from alembic import command
from alembic.autogenerate import compare_metadata
from alembic.config import Config
from alembic.migration import MigrationContext
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import create_engine

from monitoring.store import history
from monitoring.store.database import MIGRATIONS, open_store
from monitoring.store.events import load_alarms
from monitoring.store.receipts import save_interpretation
from monitoring.store.schema import metadata
from sensors.samples import Trace
from tests.support import cli, faulty_data, run_steps, write_plant


def test_the_migrations_give_todays_schema(tmp_path):
    with open_store(tmp_path / "store.sqlite") as store, store.reading() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []


def test_a_store_of_the_first_version_keeps_what_waits_to_be_sent(tmp_path):
    path, config = tmp_path / "store.sqlite", Config()
    config.set_main_option("script_location", str(MIGRATIONS))
    with create_engine(f"sqlite:///{path}").begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "0001")
        connection.exec_driver_sql(
            "INSERT INTO tracks (id, monitor, current, settings, format) VALUES (1, 'm', 1, '{}', 1)"
        )
        connection.exec_driver_sql("INSERT INTO alarms VALUES (7, 1, 'drift', 'high', 0, 1, NULL, 'text', '[]')")
        connection.exec_driver_sql("INSERT INTO outbox VALUES (3, 'shift', 7, 'raised', 0, NULL, 2, NULL)")
    with open_store(path) as store, store.reading() as connection:
        assert connection.exec_driver_sql("SELECT id, alarm, closed_ns FROM outbox").all() == [(3, 7, None)]
        assert [(alarm.id, alarm.kind) for alarm in load_alarms(connection, ["m"])] == [(7, "process")]


@pytest.mark.parametrize("verb", ["run", "export"])
def test_a_newer_store_is_refused_untouched(tmp_path, verb):
    plant = write_plant(tmp_path, faulty_data())
    run_steps(plant)
    path = tmp_path / "plant.store/plantwatch.sqlite"
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    flags = ["--out", tmp_path / "out"] if verb == "export" else []
    assert "newer release" in cli(verb, plant, *flags, status=2).stderr
    assert {file: file.read_bytes() for file in path.parent.iterdir()} == before


@given(
    st.lists(
        st.dictionaries(st.integers(0, 60), st.sampled_from([1.0, 2.0, np.nan]), min_size=1), min_size=1, max_size=8
    )
)
def test_history_equals_a_dictionary_in_which_later_good_values_win(tmp_path_factory, chunks):
    expected = {}
    with (
        pytest.MonkeyPatch.context() as patch,
        open_store(tmp_path_factory.mktemp("history") / "store.sqlite", durable=False) as store,
        store.writing() as connection,
    ):
        patch.setattr(history, "BLOCK_SAMPLES", 5)
        save_interpretation(connection, "log", {})
        writer = history.HistoryWriter(connection, "log")
        for chunk in chunks:
            writer.merge({"x": Trace(np.array(sorted(chunk)), np.array([chunk[time] for time in sorted(chunk)]))})
            expected |= {time: value for time, value in chunk.items() if time not in expected or not np.isnan(value)}
        stored = Trace.join(list(history.all_blocks(connection, history.source_tags(connection, "log")["x"].id)))
    assert stored.time_ns.tolist() == sorted(expected)
    np.testing.assert_array_equal(stored.value, [expected[time] for time in sorted(expected)])
