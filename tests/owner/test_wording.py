import json
from typing import get_args

import pytest

from gateway.core.model.reasons import Code, Reason
from gateway.journal.stored import upgrade
from gateway.journal.stored.rows import decode_state
from gateway.owner.wording import SENTENCES, say


def test_every_code_has_a_sentence():
    assert SENTENCES.keys() == set(get_args(Code))


def test_a_reason_within_a_reason_is_said_too():
    limit = Reason("operator_limit", {"power_kw": 4.2})
    assert say(Reason("held_down", {"bound": limit})) == "held down by the operator's limit of 4.2 kW"


def test_a_drivers_own_words_stay_as_they_are():
    assert say(Reason("offline", {"cause": "no {answer}"})) == "no {answer}"


@pytest.mark.parametrize(
    "sentence",
    [
        *upgrade._CODES,
        "it was off for 12 periods in a row",
        "it has had no more than 40% of its power lately",
        "it is colder than -2.5 °C",
        "it is warmer than 26 °C",
    ],
)
def test_a_sentence_that_the_first_release_stored_reads_the_same_today(sentence):
    period = {"start": 1, "end": 2, "issued": 1, "share": 1, "chance": 0, "excuse": sentence}
    state = decode_state({"home": json.dumps({"heaters": {"why": {"pdr": {"period": period}}}})})
    assert say(state.heaters["why"].pdr.period.exemption) == sentence
