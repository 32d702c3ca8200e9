import html
import json
import quopri

import pytest

from support.cast import Cast
from tvss.errors import Refused
from tvss.pki.setup import Credential, EnrolmentRequest


def folded(text, width=72, lead="", end="\r\n"):
    return "".join(lead + text[at : at + width] + end for at in range(0, len(text), width))


FORMS = {
    "a cell": lambda text: f'"van 1","enrolled","{text}"\r\n',
    "json": lambda text: json.dumps({"text": folded(text)}),
    "a code fence": lambda text: f"```\n{text}\n```\n",
    "a letter": lambda text: f"Hello,\n\nthe tvss-request: below.\n{folded(text)}Best\nJohn Doe\n",
    "a sentence": lambda text: f"Use {text} when you have time.",
    "a reply to a reply": lambda text: folded(text, 60, "> > ") + "> Thanks\n",
    "a reply that repeats it": lambda text: f"{text}\n\nOn Monday, ops wrote:\n{folded(text, 70, '> ')}",
    "double spacing": lambda text: folded(text, 7, end="\n\n"),
    "quoted-printable": lambda text: quopri.encodestring(f"{text}\nGrüße".encode()).decode(),
    "html": lambda text: "<p>" + folded(text, 64, html.escape("> "), "<br />") + "</p>",
    "invisible breaks": lambda text: folded(text, 5, end="\u200b").replace("-", "\u2011"),
    "a shell": lambda text: folded(text, end=" \\\n") + "root@box:~# ",
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_a_text_is_found_in_whatever_was_put_round_it(cast, form):
    key = cast.signing_key()
    assert EnrolmentRequest.read(form(EnrolmentRequest.make("obu", key))).public == key.public
    for anchor in (cast.anchor, cast.authority.rolled_over(0, cast.random).anchor):
        assert Credential.read(form(Credential(cast.rsu, anchor).text())).anchor.keys == anchor.keys


def test_two_different_texts_are_refused_and_so_is_one_cut_short(cast):
    first, second = (EnrolmentRequest.make("obu", Cast(seed).signing_key()) for seed in (1, 2))
    with pytest.raises(Refused, match="2 different ones"):
        EnrolmentRequest.read(f"{first}\n{second}")
    with pytest.raises(Refused):
        EnrolmentRequest.read(f"{first[:-8]}\nBest wishes")
