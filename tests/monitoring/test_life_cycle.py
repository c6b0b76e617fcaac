import json
import re

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from monitoring.alarms.life_cycle import was_dismissed
from monitoring.contract import Suggestion
from monitoring.store.database import open_store
from monitoring.store.events import record_suggestion
from pipelines.plant.load import load_plant
from tests.support.commands import cli, results, run_steps
from tests.support.desk import Desk
from tests.support.plants import faulty_data, write_plant

NAMES = ["drift", "data quality: PT2"]
EVENTS = st.one_of(
    st.tuples(
        st.sampled_from(["toggle", "toggle", "acknowledge", "unacknowledge", "unshelve"]), st.sampled_from(NAMES)
    ),
    st.tuples(st.just("shelve"), st.sampled_from(NAMES), st.sampled_from([60, 3600, 7 * 86_400])),
    st.tuples(st.just("wait"), st.sampled_from([1, 100, 4000])),
    st.tuples(st.sampled_from(["source", "channel"]), st.booleans()),
    st.just(("deliver",)),
)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(EVENTS, min_size=8, max_size=40))
@pytest.mark.slow
def test_no_sequence_loses_an_active_alarm_or_shelves_one_for_ever(tmp_path_factory, receiver, events):
    desk = Desk(write_plant(tmp_path_factory.mktemp("desk"), monitor=f'[notify.shift]\nurl = "{receiver.url}"'))
    receiver.messages.clear()
    latest, active, unseen, shelves = {}, set(), set(), {}
    for what, *details in events:
        name = details[0] if details else None
        if what == "toggle" and latest.get(name) in active:
            desk.clear(name)
            active.remove(latest[name])
        elif what == "toggle":
            latest[name] = desk.raise_alarm(name)
            active.add(latest[name])
            unseen.add(latest[name])
        elif what == "wait":
            desk.wait(name)
        elif what == "source":
            desk.set_source(dead=name)
        elif what == "channel":
            receiver.status = 200 if name else 503
        elif what == "deliver":
            desk.deliver()
        elif name in latest:
            desk.act(latest[name], what, f"{details[-1]}s")
            unseen = {"acknowledge": unseen - {latest[name]}, "unacknowledge": unseen | {latest[name]}}.get(
                what, unseen
            )
            shelves |= {"shelve": {name: desk.now_ns + 10**9 * details[-1]}}[what] if what == "shelve" else {}
            shelves |= {name: 0} if what == "unshelve" else {}
        listed = {number: each for number, each in desk.listed().items() if each.alarm.kind != "health"}
        assert listed.keys() == active | unseen
        for number, each in listed.items():
            assert each.is_active == (number in active)
            assert bool(each.shelved_until_ns) == (shelves.get(each.alarm.name, 0) > desk.now_ns)
    receiver.start()
    desk.set_source(dead=False)
    desk.wait(7 * 86_400)
    desk.deliver()
    desk.wait(60)
    desk.deliver()
    assert not any(each.is_set_aside for each in desk.listed().values())
    assert active <= {int(number) for text in receiver.texts for number in re.findall(r"Alarm (\d+) of", text)}
    desk.store.close()


@pytest.fixture
def plant(tmp_path):
    run_steps(plant := write_plant(tmp_path, faulty_data()[:1200]))
    return plant


def alarms(*arguments):
    return json.loads(cli("alarms", *arguments, "--json").stdout)


def test_the_command_line_keeps_who_when_and_why(plant):
    alarms("acknowledge", plant, 1, "--who", "shift B", "--comment", "seen\nit")
    alarms("unacknowledge", plant, 1)
    alarms("shelve", plant, 1, "--for", "2h")
    (found,) = alarms("list", plant)
    assert (found["active"], found["acknowledged"], bool(found["shelved_until"])) == (True, None, True)
    assert [each["action"] for each in found["actions"]] == ["acknowledge", "unacknowledge", "shelve"]
    assert (found["actions"][0]["who"], found["actions"][0]["comment"]) == ("shift B", "seen\nit")
    assert "shift B: acknowledge. seen it" in cli("alarms", "list", plant).stdout
    assert results("replay", plant)[1].equals(results("export", plant)[1])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["acknowledge", 1, 10**30], "no alarm"),
        (["shelve", 1, "--for", "8d"], "limit of 7 days"),
        (["shelve", 1, "--until", "2020-01-01"], "after now"),
        (["shelve", 1, "--until", "soon"], "Say how long"),
        (["acknowledge", 1, "--comment", "x" * 3000], "at most 2,000"),
    ],
)
@pytest.mark.slow
def test_an_action_that_is_refused_changes_nothing(plant, arguments, cause):
    assert cause in cli("alarms", arguments[0], plant, *arguments[1:], status=2).stderr
    assert alarms("list", plant)[0]["actions"] == []


def test_an_acknowledgement_outlives_starting_over(plant):
    alarms("acknowledge", plant, 1)
    run_steps(plant, start_over=True)
    assert [(each["id"], bool(each["acknowledged"])) for each in alarms("list", plant)] == [(2, True)]


def test_a_dismissed_suggestion_does_not_come_back_unchanged(plant):
    def content(gain, proof):
        return {"kind": "retune", "why": f"By {proof} %.", "after": {"error": proof}, "settings": {"gain": gain}}

    with open_store(load_plant(plant).store_address) as store:

        def comes_back():
            with store.reading() as connection:
                return [not was_dismissed(connection, "unit", each) for each in (content(2.05, 60), content(3, 40))]

        with store.writing() as connection:
            record_suggestion(connection, 1, Suggestion(0, content(2, 40)))
        for action, expected in [("dismiss", [False, True]), ("reopen", [True, True]), ("accept", [True, True])]:
            cli("suggestions", action, plant, 1)
            assert comes_back() == expected
    assert "accepted" in cli("suggestions", "list", plant).stdout
