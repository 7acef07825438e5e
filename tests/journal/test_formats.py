"""Journals that a daemon really wrote, of each format, and journals that no release could have written."""

import json
import random
import sqlite3
from contextlib import closing
from datetime import datetime

import pytest

from dso_sim.house.catalogue import CHARGERS
from dso_sim.house.server import serve
from dso_sim.house.wallbox import Car, Wallbox
from gateway.base.clock import Clock
from gateway.config.load import load_config
from gateway.core.model.readings import Offline
from gateway.core.model.reasons import Reason
from gateway.core.step import Inputs, step
from gateway.journal.history import read_history
from gateway.journal.rescue import is_sound
from gateway.journal.resume import out_of_sight
from gateway.journal.schema import FILE_NAME, MIGRATIONS
from gateway.journal.store import open_journal
from gateway.journal.stored.rows import decode_state, encode_state
from gateway.owner.wording import say
from gateway.runtime.daemon import run_gateway
from testkit.bench import BERLIN, EVENING, HOUR
from testkit.journals import FIXTURES, restore, state_rows
from testkit.record_journal import house
from testkit.tools import run

FORMATS = range(1, len(MIGRATIONS) + 1)


def restored(version, state_dir):
    """Returns the state's rows as they are stored, and the history as the release that wrote it gave it."""
    restore(f"journal-{version}-night.sql", state_dir / FILE_NAME)
    return state_rows(state_dir), json.loads((FIXTURES / f"journal-{version}-night.json").read_text())


def with_sentences(part):
    if part.get("why", "") is None:
        return part | {"why": ""}
    return say(Reason(**part)) if part.keys() == {"code", "params"} else part


def as_one_document(rows):
    """In the shape of journals 1 and 2, which had all of the state in one row."""
    home = json.loads(rows["home"], object_hook=with_sentences)
    if "format" not in home:
        return home
    whole = home["state"] | {"chargers": {}, "heaters": {}, "appliances": {}}
    for row_name, text in rows.items():
        group, _, name = row_name.partition("/")
        if group in ("chargers", "heaters", "appliances"):
            whole[group][name] = json.loads(text, object_hook=with_sentences)["state"]
    return whole


def as_far_as(new, old):
    """What is new may have more keys."""
    if isinstance(old, dict):
        return {key: as_far_as(new[key], old[key]) for key in old}
    return [as_far_as(*pair) for pair in zip(new, old, strict=True)] if isinstance(old, list) else new


@pytest.mark.parametrize("version", FORMATS)
def test_every_row_and_every_field_comes_through_the_migration(tmp_path, version):
    state, history = restored(version, tmp_path)
    assert min(map(len, history.values())) >= 2
    journal, resumed = open_journal(tmp_path, 24 * HOUR, EVENING + 3 * HOUR)
    journal.close()
    with closing(sqlite3.connect(tmp_path / FILE_NAME)) as migrated:
        assert migrated.execute("PRAGMA user_version").fetchone() == (len(MIGRATIONS),)
    assert is_sound(tmp_path / FILE_NAME)
    assert as_far_as(read_history(tmp_path, 0, BERLIN)[0], history) == history
    saved_again = as_one_document(encode_state(decode_state(state)))
    assert as_far_as(saved_again, as_one_document(state)) == as_one_document(state)
    assert resumed.state == out_of_sight(decode_state(state))
    assert [limit.limit_w for limit in resumed.ledger.timeline] == [7000, 4200, 0, 5000]
    assert resumed.breach_count == len(resumed.ledger.breaches) == 2


@pytest.mark.parametrize("version", FORMATS)
async def test_the_daemon_goes_on_where_the_journal_ends(tmp_path, mosquitto, pins, version):
    state, history = restored(version, tmp_path / "state")
    clock = Clock(datetime.fromisoformat(history["limits"][-1]["received"]).timestamp() + 60)
    box = Wallbox(clock, Car(phases=1))
    box.counter_wh = as_one_document(state)["chargers"]["garage"]["charge"]["tally"]["counter_wh"]
    async with (
        serve(CHARGERS["alfen-eve"](box)) as garage,
        serve(CHARGERS["alfen-eve"](Wallbox(clock, None))) as street,
        run_gateway(
            load_config(house(tmp_path, mosquitto.url, (garage.port, street.port))), clock
        ) as gateway,
    ):
        status = gateway.status()
    garage = status["loads"]["garage"]
    assert (status["limit_w"], status["contract"]["breaches"]) == (0, 2)
    assert (garage["wanted_kwh"], status["loads"]["street"]["wanted_kwh"]) == (18, 5)
    assert garage["delivered_kwh"] == pytest.approx(history["charges"][-1]["delivered_kwh"], abs=0.1)
    assert len(read_history(tmp_path / "state", 0, BERLIN)[0]["charges"]) == 2


@pytest.mark.parametrize("command", ["run", "history"])
def test_a_journal_of_a_later_release_is_named_and_left_as_it_is(tmp_path, command):
    restored(1, tmp_path / "state")
    path = tmp_path / "state" / FILE_NAME
    with closing(sqlite3.connect(path)) as journal:
        journal.executescript(f"PRAGMA journal_mode = WAL; PRAGMA user_version = {len(MIGRATIONS) + 1}")
    before = path.read_bytes()
    result = run("energy-gateway", command, "--config", house(tmp_path, "mqtt://127.0.0.1:1", (1, 2)))
    assert (result.returncode, path.read_bytes()) == (1, before)
    assert f"{path} has format version {len(MIGRATIONS) + 1}" in result.stderr


@pytest.mark.parametrize(("place", "garbage"), [(60, b"\x5a" * 4), (60, b"\xa5" * 4), (18, b"\x5a")])
async def test_a_garbled_header_is_damage_and_no_later_release(tmp_path, place, garbage):
    _, history = restored(1, tmp_path)
    with (tmp_path / FILE_NAME).open("r+b") as file:
        file.seek(place)
        file.write(garbage)
    journal, resumed = open_journal(tmp_path, 24 * HOUR, EVENING + 3 * HOUR)
    with closing(journal):
        journal.add_day(EVENING)
        assert await journal.flush()
    assert len(resumed.ledger.timeline) == 4
    assert is_sound(tmp_path / FILE_NAME)
    assert as_far_as(read_history(tmp_path, 0, BERLIN)[0], history) == history


async def test_no_flipped_bytes_keep_it_from_deciding_or_from_writing_again(tmp_path):
    home = load_config(house(tmp_path, "mqtt://127.0.0.1:1", (1, 2))).home
    restored(FORMATS[-1], tmp_path / "sound")
    sound, now, away = (tmp_path / "sound" / FILE_NAME).read_bytes(), EVENING + 2 * HOUR, Offline("away")
    used = [place for place, byte in enumerate(sound) if byte]
    for seed in range(40):
        rng, data, folder = random.Random(seed), bytearray(sound), tmp_path / str(seed)
        for place in rng.sample(used[: rng.choice([200, 2000, None])], rng.choice([1, 3, 30])):
            data[place] = rng.randrange(256)
        # These bytes could claim a later release.
        data[62:64] = sound[62:64]
        folder.mkdir()
        (folder / FILE_NAME).write_bytes(data)
        journal, resumed = open_journal(folder, 24 * HOUR, now)
        with closing(journal):
            readings = [dict.fromkeys(names, away) for names in (("garage", "street"), ("washer", "boiler"))]
            journal.save_state(step(home, resumed.state, Inputs(resumed.ledger, *readings), now).state)
            journal.add_decision(now, "garage", "offline", "new")
            await journal.check()
            assert await journal.flush(), (seed, journal.outage.cause)
        assert is_sound(folder / FILE_NAME), seed
        assert "new" in [row["reason"] for row in read_history(folder, 0, BERLIN)[0]["decisions"]], seed
