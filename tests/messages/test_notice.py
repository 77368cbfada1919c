"""A notice is a value, a plain sentence, and worded for each audience."""

import json
import pickle

import pytest

from trynext import InputError
from trynext.messages.arguments import number
from trynext.messages.audience import Audience, speaking_to
from trynext.messages.notice import Count, Name, Names, Notice, Share
from trynext.messages.setting import Setting


def for_each(notice):
    return [notice.words(audience) for audience in (Audience.COMMAND, Audience.PYTHON, Audience.APP)]


@pytest.mark.parametrize(
    ("notice", "words"),
    [
        (Notice("Give --header-row."), ["Give --header-row.", "Give `header_row`.", "Give “Header row”."]),
        (
            Notice("--max-trials must be small (see --by)."),
            [
                "--max-trials must be small (see --by).",
                "max_trials must be small (see `by`).",
                "“The most trials” must be small (see the command line's --by).",
            ],
        ),
        (
            Notice("Raise it to {least:g}.", least=Share(0.125)),
            ["Raise it to 0.125.", "Raise it to 0.125.", "Raise it to 12.5%."],
        ),
        (
            Notice("Drop --quota. {why}", why=Notice("Slow.", python="It is slow.", app="It takes long.")),
            [
                "Drop --quota. Slow.",
                "Drop `quotas`. It is slow.",
                "Drop a limit on a spared treatment. It takes long.",
            ],
        ),
    ],
)
def test_each_audience_has_its_words(notice, words):
    assert for_each(notice) == words


@pytest.mark.parametrize(
    ("setting", "flag", "argument"),
    [
        (Setting("--step", ""), '--step ""', "step=''"),
        (Setting("--header-row", 2), "--header-row 2", "header_row=2"),
        (Setting("--subject", "007"), "--subject 007", "subject='007'"),
        (Setting("--cuts", "-1,0.5"), "--cuts=-1,0.5", "cuts='-1,0.5'"),
        (Setting("--untried=", "999"), "--untried=999", "untried=999"),
        (Setting("--group", "it's"), "--group 'it'\"'\"'s'", 'group="it\'s"'),
        (
            Setting("--recode", ((">5 s", "R"), ("U", "S"))),
            "--recode '>5 s=R' --recode U=S",
            "recode={'>5 s': 'R', 'U': 'S'}",
        ),
    ],
)
def test_a_setting_with_a_value_can_be_pasted(setting, flag, argument):
    assert for_each(Notice("{setting}", setting=setting))[:2] == [flag, argument]


@pytest.mark.parametrize("text", ["gcc --where x", "--max-trials 3", "a 'b --by c", "`y --by z", "{text} {0} }"])
def test_the_users_text_is_never_a_flag_or_a_field(text):
    notice = Notice("{text}; {name}; {names}", text=text, name=Name(text), names=Names([text]))
    assert for_each(notice) == [f"{text}; {text}; {text!r}"] * 3
    assert str(InputError(notice)) == notice


def test_a_notice_is_a_value_and_a_plain_sentence():
    def made(count):
        return Notice("Only {subjects}. Check --where.", subjects=Count(count, "subject"))

    with speaking_to(Audience.COMMAND):
        notice = made(3)
        assert len({notice, made(3), made(4)}) == 2
    back = pickle.loads(pickle.dumps(notice))
    assert (back, back.kind, back.figures) == (notice, notice.kind, {"subjects": Count(3, "subject")})
    assert json.dumps([back]) == '["Only 3 subjects. Check --where."]'
    assert back.replace_figures(subjects=Count(1, "row")) == "Only 1 row. Check `where`."


def test_an_error_from_a_worker_is_worded_for_its_reader():
    error = pickle.loads(pickle.dumps(InputError(Notice("Give --header-row."))))
    assert (str(error), error.notice.kind) == ("Give `header_row`.", "Give --header-row.")
    with speaking_to(Audience.COMMAND):
        assert str(error) == "Give --header-row."


def test_the_app_is_told_of_a_share_in_percent():
    with pytest.raises(InputError) as raised:
        number("--delta", 1.5, 0, 1)
    assert for_each(raised.value.notice) == [
        "--delta must be a number from 0 to 1, not 1.5.",
        "delta must be a number from 0 to 1, not 1.5.",
        "The chance of a miss that you accept must be a number from 0% to 100%, not 150%.",
    ]
