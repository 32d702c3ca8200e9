"""Each scores how well a challenge fits what is known of one vehicle. The higher score is its guess."""

from collections import Counter

from tvss.pki import chain, redemption
from tvss.pki.message import MESSAGE_OVERHEAD
from tvss.pki.ratchet import Ratchet
from tvss.pki.token import TOKEN_SIZE, HeldToken, Token


def runs(items, size):
    return {item[at : at + size] for item in items for at in range(len(item) - size + 1)}


def shared_bytes(known, challenge):
    """Any field of five bytes or more that comes again, wherever it has moved to."""
    return len(runs(known, 5) & runs(challenge, 5))


def counters(known, challenge):
    """Four bytes in the same place that have gone up a little."""
    return sum(
        0 < new[at] - old[at] <= 4 and new[at - 3 : at] == old[at - 3 : at]
        for old in known
        for new in challenge
        if len(old) == len(new)
        for at in range(3, len(old))
    )


def lengths(known, challenge):
    return sum((Counter(map(len, known)) & Counter(map(len, challenge))).values())


def tokens_in(items):
    return [Token.parse(item) for item in items if len(item) == TOKEN_SIZE]


def guessed_keys(known):
    """The PC keys that follow from a known token, with any known secret or none as the ratchet."""
    tokens = tokens_in(known)
    secrets = {bytes(32), *(item for item in known if len(item) == 32)}
    for token in tokens:
        yield HeldToken(token.raw).unfold()[1]
        for secret in (*secrets, token.holder):
            yield Ratchet(token.window, secret).pc_key(token.id)


def recomputation(known, challenge):
    """Runs the scheme's own derivations on what it knows, and looks for the results."""
    ids = {token.id for token in tokens_in(known)}
    keys = [item[130:162] for item in challenge if len(item) == MESSAGE_OVERHEAD + len(b"brake")]
    guesses = [key.public for key in guessed_keys(known)]
    for id in ids:
        for filler in (bytes(16), id):
            guesses.append(chain.token_id(chain.step(id + filler)))
            guesses += [redemption.pc_id(id, filler, key) for key in keys]
    haystack = b"".join(challenge)
    return sum(guess in haystack for guess in set(guesses))


LINKERS = (shared_bytes, counters, lengths, recomputation)
