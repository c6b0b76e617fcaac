import re
import sys

import cv2
import numpy as np
import pytest

from monitoring.delivery.channel import Channel
from tests.support.commands import cli, command, run_steps
from tests.support.desk import Desk
from tests.support.plants import faulty_data, unit_data, write_plant
from tests.support.servers import free_port

pytestmark = pytest.mark.server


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


def channels(**urls):
    return "".join(f'[notify.{name}]\nurl = "{url}"\n' for name, url in urls.items())


def titles(receiver):
    found, receiver.messages[:] = [message["title"].split(": ", 1)[1] for message in receiver.messages], []
    return found


@pytest.mark.parametrize("down", ["mail", "hook", "broker"])
def test_with_one_channel_down_each_gets_each_alarm_once(tmp_path, mail, receiver, broker, down):
    servers, data = {"mail": mail, "hook": receiver, "broker": broker}, faulty_data()
    data.iloc[1600:1800, 0] += 5
    plant = write_plant(tmp_path, data[:700], monitor=channels(**{name: each.url for name, each in servers.items()}))
    run_steps(plant)
    servers[down].stop()
    for rows in (1200, 1700, 1700):
        data[:rows].to_csv(tmp_path / "exports/a.csv")
        run_steps(plant)
    assert {name: len(each.texts) for name, each in servers.items()} == dict.fromkeys(servers, 2) | {down: 0}
    servers[down].start()
    command("notify", "send", plant)
    run_steps(plant)
    for server in servers.values():
        assert [re.search(r"http://127.0.0.1:8765/alarms/(\d)", text)[1] for text in server.texts] == ["1", "2"]
    picture = next(mail.mails[0].iter_attachments()).get_content()
    assert cv2.imdecode(np.frombuffer(picture, np.uint8), cv2.IMREAD_COLOR).shape[1] == 800


def test_retries_come_soon_then_back_off_and_never_end(tmp_path, receiver):
    desk, tried_s = Desk(notifying(tmp_path, receiver, None)), []
    receiver.stop()
    desk.raise_alarm()
    for second in range(0, 1000, 5):
        before = receiver.attempts
        assert "503" in desk.deliver()[0].failure
        tried_s += [second] * (receiver.attempts - before)
        desk.wait(5)
    assert np.diff(tried_s).tolist() == [5, 10, 20, 40, 80, 160, 300, 300]
    receiver.start()
    desk.wait(300)
    assert desk.deliver()[0].sent == len(receiver.messages) == 1


def test_a_crash_between_sending_and_recording_repeats_the_same_id(tmp_path, receiver, monkeypatch):
    desk, send = Desk(notifying(tmp_path, receiver, None)), Channel.send
    desk.raise_alarm()
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Channel, "send", lambda *arguments: send(*arguments) or sys.exit())
        desk.deliver()
    desk.clear()
    desk.deliver()
    desk.deliver()
    assert len(receiver.texts) == 2
    assert receiver.texts[0] == receiver.texts[1]
    assert re.search(r"Message id: \w{32}$", receiver.texts[0])


def test_500_alarms_in_a_minute_are_a_handful_of_messages(tmp_path, receiver):
    desk = Desk(notifying(tmp_path, receiver, None))
    for number in range(500):
        desk.raise_alarm(f"fault {number}")
        desk.wait(0.12)
        if number % 10 == 1:
            desk.deliver()
    desk.wait(30)
    desk.deliver()
    counts = [int(title.split()[0]) if title[0].isdigit() else 1 for title in titles(receiver)]
    assert len(counts) <= 6
    assert sum(counts) == len(desk.listed()) == 500


def test_a_chattering_alarm_is_reported_once_and_sent_again_when_it_stays(tmp_path, receiver):
    desk = Desk(notifying(tmp_path, receiver, None))
    for _ in range(20):
        for change in (desk.raise_alarm, desk.clear):
            change()
            desk.deliver()
            desk.wait(40)
    assert titles(receiver) == ["HIGH alarm, unit, drift"] * 2 + ["chattering, HIGH alarm, unit, drift"]
    number = desk.raise_alarm()
    for wait_s, expected in [(290, []), (20, ["HIGH alarm, unit, drift"])]:
        desk.wait(wait_s)
        desk.deliver()
        assert titles(receiver) == expected
    assert desk.listed()[number].is_chattering


def test_a_dead_source_is_one_alarm_and_silences_those_that_rest_on_it(tmp_path, receiver):
    desk = Desk(notifying(tmp_path, receiver, None, 'repeat = "10min"'))
    desk.raise_alarm()
    desk.deliver()
    desk.set_source(dead=True)
    blind = desk.raise_alarm("data quality: PT2", "low")
    desk.wait(700)
    desk.deliver()
    assert titles(receiver) == ["HIGH alarm, unit, drift", "HIGH alarm, log, source dead"]
    assert desk.listed()[blind].silenced_by == "log"
    desk.set_source(dead=False)
    desk.deliver()
    assert titles(receiver) == ["LOW alarm, unit, data quality: PT2", "reminder, HIGH alarm, unit, drift"]


def test_an_unacknowledged_high_alarm_is_repeated_and_escalated(tmp_path, receiver, mail):
    desk = Desk(
        notifying(
            tmp_path, receiver, None, 'repeat = "10min"\n' + channels(chief=mail.url) + 'escalate_after = "25min"'
        )
    )
    number = desk.raise_alarm()
    desk.raise_alarm("lesser", "medium")
    counts = []
    for minute in range(60):
        if minute == 35:
            desk.act(number, "acknowledge")
        desk.deliver()
        counts.append((len(receiver.messages), len(mail.mails)))
        desk.wait(60)
    assert [counts[minute] for minute in (9, 10, 24, 25, 30, 59)] == [(2, 0), (3, 0), (4, 0), (4, 1), (5, 1), (5, 1)]
    assert "escalated" in mail.mails[0]["Subject"]


def test_routing_by_monitor_and_kind(tmp_path, receiver, mail):
    desk = Desk(notifying(tmp_path, receiver, None, 'kinds = "health"\n' + channels(own=mail.url) + 'monitors = "un*"'))
    desk.raise_alarm()
    desk.set_source(dead=True)
    desk.deliver()
    assert titles(receiver) == ["HIGH alarm, log, source dead"]
    assert [each["Subject"] for each in mail.mails] == ["Test works: HIGH alarm, unit, drift"]


def test_a_stale_source_and_a_failed_monitor_raise_alarms_that_clear_themselves(tmp_path, receiver):
    data, notify = unit_data(), channels(shift=receiver.url)
    plant = write_plant(tmp_path, data[:700], source='stale_after = "1ms"', monitor='tags = ["PT9"]\n' + notify)
    run_steps(plant)
    run_steps(plant)
    run_steps(plant)
    assert titles(receiver) == ["MEDIUM alarm, unit, monitor failed", "HIGH alarm, log, source dead"]
    run_steps(write_plant(tmp_path, data[:800], source='stale_after = "1h"', monitor=notify))
    assert [each.is_active for each in Desk(plant).listed().values()] == [False, False]


def test_hostile_text_stays_text(tmp_path, mail, broker):
    desk = Desk(write_plant(tmp_path, monitor=channels(mail=mail.url, bus=broker.url)))
    desk.raise_alarm("x\r\nBcc: other@example.com =?utf-8?q?a=0Ab?= #/+", message="<script>alert(1)</script> Ång")
    desk.deliver()
    assert (mail.mails[0]["Bcc"], "\n" in mail.mails[0]["Subject"]) == (None, False)
    assert mail.mails[0].get_content_type() == "text/plain"
    assert "<script>alert(1)</script> Ång" in broker.texts[0]
    assert broker.received[0].topic == "works/alarms"


def test_the_test_command_says_what_failed_without_the_secret(tmp_path, receiver, mail):
    receiver.status = 401
    plant = write_plant(
        tmp_path, monitor=channels(hook=receiver.url, mail=mail.url, gone=f"json://127.0.0.1:{free_port()}/s3cret")
    )
    output = cli("notify", "test", plant, status=1).output
    assert output.splitlines() == [
        "hook: FAILED. It refused the user name, password or token (status 401).",
        "mail: sent",
        "gone: FAILED. It could not be reached.",
    ]
    assert "test of the channel mail" in mail.texts[0]
