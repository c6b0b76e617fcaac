from tests.support import faulty_data, run_steps, unit_data, write_plant


def notifying(folder, receiver, data, extra=""):
    return write_plant(folder, data, monitor=f'[notify.shift]\nurl = "{receiver.url}"\n{extra}')


def test_old_data_gives_one_summary_and_new_alarms_their_own_message(tmp_path, receiver):
    data = unit_data(9000)
    for start in range(1000, 9000, 500):
        data.iloc[start : start + 100, 1] += 1.5
    plant = notifying(tmp_path, receiver, data[:8400])
    run_steps(plant)
    assert [message["title"] for message in receiver.messages] == ["Test works: 15 alarms in past data, 0 still active"]
    data[8400:].to_csv(tmp_path / "exports/b.csv")
    run_steps(plant)
    run_steps(plant)
    assert [message["title"] for message in receiver.messages[1:]] == ["Test works: HIGH alarm, unit, drift"]
    assert "PT2 is high" in receiver.messages[1]["message"]


def test_a_failed_send_waits_and_leaks_no_secret(tmp_path, receiver, caplog):
    caplog.set_level("INFO")
    plant = notifying(tmp_path, receiver, faulty_data())
    receiver.status = 503
    assert run_steps(plant).exit_status == 0
    receiver.status = 200
    run_steps(plant)
    run_steps(plant)
    assert len(receiver.messages) == 1
    assert "s3cret" not in caplog.text
    assert not any(b"s3cret" in file.read_bytes() for file in (tmp_path / "plant.store").iterdir())


def test_a_channel_hears_only_what_it_asked_for(tmp_path, receiver):
    data = faulty_data()
    data.iloc[1600:1800, 0] = None
    plant = notifying(tmp_path, receiver, data[:700], 'min_priority = "high"\nsend_cleared = true')
    run_steps(plant)
    data.to_csv(tmp_path / "exports/a.csv")
    assert run_steps(plant).monitors["unit"].alarms_raised == 2
    assert [message["title"].split(": ")[1] for message in receiver.messages] == [
        "HIGH alarm, unit, drift",
        "cleared, unit, drift",
    ]
