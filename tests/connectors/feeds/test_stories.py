import os
import random
import sys
from pathlib import Path

import msgspec
import pytest

from benchmarks.stories import Press, b_cubed, real_headlines, stories_found
from netcover.connectors._feeds._exports import PostRow, post_of
from netcover.connectors._feeds._markers import _stories, _tracker
from netcover.connectors._feeds._markers._embeddings import load_embedder
from netcover.connectors._feeds._markers._stories import QUIET
from netcover.connectors._feeds._markers._tracker import Kinds, MemeTracker, kind_of, reports_of_feeds
from tests.blogs import EPOCH
from tests.programs import public_data

MODEL = "Xenova/all-MiniLM-L6-v2"
HOUR, DAY = 3600, 86400
FERRY = "Island ferry runs aground in thick fog"
OTHERS = [
    "Council votes to double the allotments",
    "Otters return to the old canal",
    "Striker signs for rivals after record bid",
    "Bakery wins national prize for sourdough",
    "Teachers announce walkout over pensions",
    "Museum returns looted bronze statues",
]


def mark(rows, tracker=None):
    """The story of each (source, seconds, title, text), or None."""
    tracker = tracker or MemeTracker(Kinds())
    posts = (post_of(PostRow(source, EPOCH + at, *texts)) for source, at, *texts in rows)
    found = ([marker for marker, _, _ in tracker.reports([post], 2 * EPOCH)] for post in posts)
    return [next((marker for marker in markers if kind_of(marker) == "stories"), None) for markers in found]


def groups(rows, tracker=None):
    """The stories as numbers, in the order in which they began."""
    numbers = {}
    return [story and numbers.setdefault(story, len(numbers) + 1) for story in mark(rows, tracker)]


def in_turn(*titles):
    return [(f"outlet{number}", 60 * number, title) for number, title in enumerate(titles)]


@pytest.fixture(scope="module")
def press():
    return [(article.source, article.time - EPOCH, article.title) for article in Press(12).articles(700)]


@pytest.fixture(scope="module")
def model():
    try:
        load_embedder(MODEL)
    except ValueError as error:
        if os.environ.get("CI") and sys.version_info < (3, 15):  # onnxruntime has no later wheels.
            raise
        pytest.skip(str(error))
    return MODEL


@pytest.mark.parametrize(
    "titles",
    [
        (FERRY, OTHERS[0], "Fog blamed as ferry is left aground", "Allotments to double, council decides"),
        (
            "Inselfähre läuft im Nebel auf Grund",
            "Stadtrat verdoppelt die Kleingärten",
            "Nebel: Inselfähre sitzt auf Grund fest",
            "Kleingärten werden verdoppelt, sagt der Stadtrat",
        ),
        (
            "Паром сел на мель в густом тумане",
            "Совет удвоит число садовых участков",
            "Из-за тумана паром оказался на мели",
            "Садовых участков станет вдвое больше",
        ),
        ("渡轮在浓雾中搁浅乘客获救", "议会决定扩大社区菜园", "浓雾导致渡轮搁浅", "社区菜园将扩大一倍"),
    ],
    ids=["English", "German", "Russian", "Chinese"],
)
def test_rewordings_share_a_story_in_any_language(titles):
    assert groups(in_turn(*titles)) == [1, 2, 1, 2]


def test_the_marker_is_the_first_headline_and_no_other_marker():
    assert mark(in_turn(FERRY, f"Update: {FERRY}")) == [f"story: {FERRY} (2023-11-14 22:13)"] * 2
    (marker,) = mark([("a", 0, '#tag "quoted" \x1b' + "very long " * 900)])
    assert marker.startswith('story: #tag "quoted" very')
    assert len(marker) < 200


def test_the_start_of_the_text_counts():
    rows = [
        ("a", 0, FERRY),
        ("b", 1, "", "The island ferry ran aground in fog today."),
        ("c", 2, "Oh dear", FERRY),
    ]
    assert groups([*rows, ("d", 3, "Oh dear", OTHERS[0] + " next spring")]) == [1, 1, 1, 2]


def test_a_story_is_picked_up_on_the_next_day_but_not_weeks_later():
    rows = [("a", 0, FERRY), ("b", DAY, "Fog blamed as island ferry is left aground"), ("c", 30 * DAY, FERRY)]
    assert groups(rows) == [1, 1, 2]


@pytest.mark.parametrize(
    "dress",
    [
        "Morning briefing: {}",
        "{} | The Riverside Evening Chronicle",
        "{} - Riverside Evening Chronicle and Advertiser",
        "[Exclusive video] {}",
    ],
)
@pytest.mark.parametrize("sources", ["aaaaaa", "abcdef"])
def test_what_stands_around_a_headline_makes_no_story(dress, sources):
    rows = [(source, HOUR * n, dress.format(OTHERS[n])) for n, source in enumerate(sources)]
    assert groups([*rows, ("z", 7 * HOUR, "Otters are back in the canal")]) == [1, 2, 3, 4, 5, 6, 2]


@pytest.mark.parametrize(
    "title",
    [
        "Morning briefing",
        "Morning briefing, {} March",
        "Your morning briefing - {}/3",
        "Top stories for Monday {} March",
    ],
)
def test_a_daily_title_is_no_story(title):
    rows = [
        (source, day * DAY + n, title.format(day + 10)) for day in range(4) for n, source in enumerate("abc")
    ]
    assert mark(rows)[3:] == [None] * 9
    posts = [post_of(PostRow(source, EPOCH + at, title)) for source, at, title in rows]
    assert reports_of_feeds(MemeTracker(Kinds()), posts, 2 * EPOCH) == []


def test_a_footer_in_the_text_makes_no_story():
    footer = "Subscribe today to support independent local journalism."
    assert groups([("a", HOUR * n, title, footer) for n, title in enumerate(OTHERS)]) == [1, 2, 3, 4, 5, 6]


def test_later_posts_change_no_marker_and_a_repeat_keeps_its_own(press):
    tracker = MemeTracker(Kinds())
    whole = mark(press, tracker)
    assert mark(press[:300]) == whole[:300]
    tracker.changes()
    assert (mark(press, tracker), tracker.changes()) == (whole, {})


def restarted(rows, kinds, every):
    state, found = {}, []
    for start in range(0, len(rows), every):
        tracker = MemeTracker(kinds, state)
        found += mark(rows[start : start + every], tracker)
        state |= msgspec.json.decode(msgspec.json.encode(tracker.changes()))
        state = dict(sorted((key, value) for key, value in state.items() if value is not None))
    return found, state


def test_a_restart_changes_nothing(press, monkeypatch):
    monkeypatch.setattr(_stories, "_HALVING", 100)
    monkeypatch.setattr(_stories, "MAX_STORIES", 40)
    assert restarted(press, Kinds(), 70) == restarted(press, Kinds(), len(press))


def test_what_is_remembered_is_bounded(monkeypatch):
    monkeypatch.setattr(_stories, "_HALVING", 100)
    monkeypatch.setattr(_tracker, "MAX_TOLD", 50)
    monkeypatch.setattr(_tracker, "MAX_REPEATS", 50)
    rng = random.Random(1)
    words = (" ".join("".join(rng.choices("abcdefghij", k=7)) for _ in range(6)) for _ in range(1000))
    _, state = restarted([("a", n * QUIET / 20, title) for n, title in enumerate(words)], Kinds(), 500)
    assert 20 <= sum(key.startswith("story:") for key in state) <= 26
    assert len(state) < 800


def test_one_wrong_date_ends_no_story():
    rows = [("a", 0, FERRY), ("b", 900 * DAY, OTHERS[0]), ("c", 60, "Fog blamed as ferry is left aground")]
    assert groups(rows) == [1, 2, 1]


def test_b_cubed():
    assert b_cubed("aab", "xxx") == pytest.approx((1, 5 / 9, 5 / 7))
    assert b_cubed([None, None, "a", "a"], "xxyz")[:2] == (0.75, 0.75)


def scores_on_real_headlines(model=None):
    folder = public_data("headlines")
    articles = real_headlines(folder)
    found = stories_found(folder / "posts.csv", articles, model)
    return b_cubed(found, [article.story for article in articles])


def test_real_headlines():
    precision, _, f = scores_on_real_headlines()
    assert precision >= 0.86
    assert f >= 0.68


def test_real_headlines_with_embeddings(model):
    precision, _, f = scores_on_real_headlines(model)
    assert precision >= 0.795
    assert f >= 0.77


def test_embeddings_join_headlines_that_share_no_word(model):
    rows = in_turn(
        "Car maker recalls faulty vehicles", OTHERS[1], "Automobile manufacturer pulls defective cars"
    )
    assert (groups(rows), groups(rows, MemeTracker(Kinds(embeddings=model)))) == ([1, 2, 3], [1, 2, 1])


def test_embeddings_outlast_a_restart_and_can_be_given_up(model):
    rows = in_turn(FERRY, *OTHERS, "Fog blamed as ferry is left aground", "Otters are back in the canal")
    found, state = restarted(rows, Kinds(embeddings=model), 2)
    assert (found, state) == restarted(rows, Kinds(embeddings=model), len(rows))
    assert mark([("z", HOUR, FERRY)], MemeTracker(Kinds(), state)) == found[:1]


def test_a_model_in_a_folder(model, tmp_path):
    from huggingface_hub import try_to_load_from_cache

    with pytest.raises(ValueError, match="no folder that holds tokenizer"):
        load_embedder(str(tmp_path))
    for name in ("onnx/model.onnx", "tokenizer.json"):
        (tmp_path / Path(name).name).symlink_to(try_to_load_from_cache(model, name))
    assert load_embedder(str(tmp_path)).embed(FERRY) == load_embedder(model).embed(FERRY)
