import random
from itertools import permutations
from pathlib import Path

import pytest

from netcover.connectors._feeds._markers import _quotes
from netcover.connectors._feeds._markers._quotes import MEMORY, Memes, distance
from netcover.connectors._feeds._markers._words import words_of


def examples(signs=("=", "!")):
    quote = None
    for line in Path(__file__).with_name("quotes.txt").read_text(encoding="utf-8").splitlines():
        sign, _, other = line.partition(" ")
        if sign in signs:
            yield quote, other, sign[0] == "="
        elif line and line[0] not in "#=!":
            quote = line


def markers(*quotes, memes=None, now=0):
    memes = memes or Memes()
    return [memes.marker(" ".join(words_of(quote)), now) for quote in quotes]


@pytest.mark.parametrize(("quote", "other", "same"), list(examples()))
def test_model_labelled_examples_in_either_order(quote, other, same):
    assert (len(set(markers(quote, other))) == 1) is same
    assert (len(set(markers(other, quote))) == 1) is same


def test_the_score_on_the_examples_with_those_known_to_fail():
    pairs = list(examples(("=", "!", "=?", "!?")))
    for label, score in ((True, (62, 63)), (False, (55, 57))):
        right = [(len(set(markers(one, other))) == 1) is same for one, other, same in pairs if same is label]
        assert (sum(right), len(right)) == score


def test_versions_find_their_own_quote_among_all_the_others():
    memes = Memes()
    quotes = list(dict.fromkeys(quote for quote, _, _ in examples()))
    named = dict(zip(quotes, markers(*quotes, memes=memes), strict=True))
    assert len(set(named.values())) == len(quotes)
    for quote, other, same in examples():
        if same:
            assert markers(other, memes=memes) == [named[quote]], other


def test_a_shared_fragment_does_not_chain_two_quotes_together():
    fragment, one, other = markers(
        "the regional water board",
        "the regional water board lied to us about lead in the pipes for years",
        "I am delighted to join the regional water board as its first woman chair",
    )
    assert fragment == one != other


def test_once_the_whole_quote_is_met_its_other_parts_join_too():
    whole = "the ferry is older than its captain and twice as likely to break down on a Monday"
    assert (
        len(set(markers("the ferry is older than its captain", whole, "twice as likely to break down"))) == 1
    )


def test_parts_that_mostly_overlap_are_one_meme_without_the_whole():
    parts = [
        "our engineers worked all night in freezing rain",
        "worked all night in freezing rain to restore power",
        "our engineers worked … in freezing rain to restore power",
    ]
    assert {len(set(markers(*order))) for order in permutations(parts)} == {1}
    assert len(set(markers(parts[0], "freezing rain closed the mountain pass"))) == 2


def test_long_quotes_that_start_alike_get_short_and_different_markers():
    start = "ladies and gentlemen of the jury it is my solemn duty to tell you here today that "
    one, other = markers(start + "he is guilty", start + "he is innocent")
    assert one != other
    assert one.startswith('"ladies and gentlemen')
    assert max(len(one), len(other)) < 120


def test_the_index_finds_what_comparing_with_every_meme_finds():
    rng = random.Random(1)
    vocabulary = ["".join(rng.choices("bcdfgklmnprtvz", k=5)) for _ in range(120)] + ["the", "of", "a"] * 15
    quotes = [rng.choices(vocabulary, k=rng.randint(6, 14)) for _ in range(40)]
    memes = Memes()
    for quote in quotes:
        memes.marker(" ".join(quote), 0)
    found = 0
    for _ in range(120):
        words = rng.choice(quotes)[rng.randint(0, 2) :]
        for _ in range(rng.randint(0, 2)):
            at = rng.randrange(len(words))
            words[at : at + rng.randint(0, 1)] = rng.choices(vocabulary, k=rng.randint(0, 1))
        costs = [
            (distance(tuple(words), tuple(meme.first.split())), name) for name, meme in memes.known.items()
        ]
        best = min(((cost, name) for cost, name in costs if cost is not None), default=(0, None))[1]
        assert memes._closest(tuple(words)) == best
        found += best is not None
    assert 40 < found < 115


def test_memes_are_forgotten_by_age_and_by_number(monkeypatch):
    memes = Memes()
    old, kept = markers("green buses run on chip fat", "the lighthouse keeper retires in June", memes=memes)
    markers("lighthouse keeper retires in June", memes=memes, now=MEMORY)
    memes.changed.clear()
    memes.forget_old(MEMORY + 1)
    assert (list(memes.known), memes.changed) == ([kept], {old})

    monkeypatch.setattr(_quotes, "MAX_MEMES", 1)
    newest = markers("otters are back in the canal", memes=memes, now=MEMORY + 2)
    memes.forget_old(MEMORY + 2)
    assert list(memes.known) == newest
    assert set().union(*memes._holding.values()) == set(newest)
