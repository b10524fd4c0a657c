import pytest

from netcover.connectors._feeds._markers._links import (
    canonical,
    is_share_button,
    is_standing_page,
    normalised,
)

STORY = "https://news.example/2024/story"


@pytest.mark.parametrize(
    "link",
    [
        "http://news.example/2024/story",
        "HTTPS://WWW.News.Example./2024/story/",
        "http://news.example:80/2024/story#comments",
        "https://reader:secret@news.example:443/2024/story?",
        " https://news.example/2024/st\nory ",
        "https://news.example/2024/%73tory",
        "https://news.example/a/../2024/./story",
        f"{STORY}?utm_source=rss&UTM_Medium=feed&fbclid=1&gclid=2&mc_cid=3",
        f"{STORY}?ref=someblog.example",
        "//www.news.example/2024/story",
        "/2024/story",
        "../2024/story",
        "https://www.google.com/url?rct=j&url=http%3A%2F%2Fnews.example%2F2024%2Fstory&ct=ga",
        *(f"https://{edition}.news.example/2024/story" for edition in ("m", "mobile", "amp", "www2")),
        *(f"https://news.example/{edition}/2024/story" for edition in ("m", "mobile", "amp")),
        *(STORY + ending for ending in ("/amp", "/amp/", ".amp", "/index.html", "?amp", "?outputType=amp")),
        *(f"{STORY}?{query}" for query in ("rss=1", "partner=rss&emc=rss", "CMP=share_btn_tw", "m=1")),
        *(f"{STORY}?{query}" for query in ("mod=rss_home", "track=rss", "ref=somewhere", "via=app")),
        "https://www.google.com/amp/s/news.example/2024/story/amp",
        "https://news-example.cdn.ampproject.org/c/s/news.example/2024/story",
        "https://web.archive.org/web/20250101000000id_/http://www.news.example/2024/story?utm_source=x",
        f"https://archive.ph/2025/{STORY}",
        "https://lm.facebook.com/l.php?u=https%3A%2F%2Fm.news.example%2F2024%2Fstory&h=1",
    ],
)
def test_spellings_of_one_page(link):
    assert canonical(link, "https://news.example/blog/post") == STORY


@pytest.mark.parametrize(
    ("link", "marker"),
    [
        ("http://a.example/?b=2&utm_id=9&a=1", "https://a.example?a=1&b=2"),
        ("http://a.example/s?q=two+words", "https://a.example/s?q=two%20words"),
        ("http://Bücher.example/café", "https://xn--bcher-kva.example/caf%C3%A9"),
        ("http://a.example/caf%c3%a9", "https://a.example/caf%C3%A9"),
        ("http://a.example/Foo_%28bar%29", "https://a.example/Foo_(bar)"),
        ("http://[::1]:8080/a", "https://[::1]:8080/a"),
        ("https://youtu.be/abc?si=1", "https://youtube.com/watch?v=abc"),
        ("https://m.youtube.com/watch?feature=x&v=abc&t=42s", "https://youtube.com/watch?v=abc"),
        ("https://www.youtube.com/shorts/abc", "https://youtube.com/watch?v=abc"),
        ("https://www.youtube-nocookie.com/embed/abc?rel=0", "https://youtube.com/watch?v=abc"),
        ("https://player.vimeo.com/video/123?h=1", "https://vimeo.com/123"),
        ("https://en.m.wikipedia.org/wiki/amp", "https://en.wikipedia.org/wiki/amp"),
        ("https://m.me/ann", "https://m.me/ann"),
        ("https://twitter.com/ann/status/1?s=20", "https://x.com/ann/status/1"),
    ],
)
def test_canonical_form_is_its_own_canonical_form(link, marker):
    assert canonical(link) == marker == canonical(marker)


def test_different_pages_stay_apart():
    paths = ["/a", "/A", "/a?id=1", "/a?id=2", "/a?ref=main", "/a?s=1", "/a/b", "/a%2Fb", ":8080/a", ".org/a"]
    paths += [
        "/a?from=2024",
        "/a?ref=v2",
        "/a.php?source=x",
        "/a.php?source=y",
        "/a-amp",
        "/amp-a",
        "/a?page=2",
    ]
    assert len({canonical(f"https://news.example{path}") for path in paths}) == len(paths)


@pytest.mark.parametrize(
    "link",
    [
        *("mailto:a@b.example", "javascript:void(0)", "ftp://a.example/", "data:text/html,x", "relative", ""),
        *("http://", "http://[broken/", "http://a.example:port/", "http://a b/", "http://a.example/\ud800"),
        "https://a.example/" + "é" * 1000,
    ],
)
def test_what_is_no_web_page_is_no_marker(link):
    assert canonical(link) is None


@pytest.mark.parametrize(
    ("is_standing", "paths"),
    [
        (
            True,
            "/ /index.html /en/ /?lang=en /?ref=blog /sport/football /us-news /category/bees/ /tag/a-b",
        ),
        (
            True,
            "/forum/bees /author/jo-bloggs /@jo /2025/03 /search/label/bees /license /terms-of-service",
        ),
        (
            False,
            "/?p=12 /news/123 /story /category/news/big-fire-in-town /r/bees/comments/a0 /topic/7",
        ),
        (True, "/r/bees/ /page/2"),
        (False, "/2025/03/bees"),
    ],
)
def test_home_pages_sections_and_licences_are_told_from_articles(is_standing, paths):
    found = {path: is_standing_page(canonical(f"https://news.example{path}")) for path in paths.split()}
    assert found == dict.fromkeys(paths.split(), is_standing)


def test_a_post_shows_the_sections_of_its_own_site():
    own = "https://news.example/bees/2025/swarm"
    assert not is_standing_page("https://news.example/bees")
    assert is_standing_page("https://news.example/bees", own)
    assert is_standing_page("https://news.example/wild-life", own, {"wild life"})
    assert not is_standing_page("https://other.example/wild-life", own, {"wild life"})


@pytest.mark.parametrize(
    ("link", "is_button"),
    [
        ("https://twitter.com/intent/tweet?text=Hello", True),
        ("https://www.facebook.com/sharer.php?u=short", True),
        ("https://unknown.example/save?text=Look+http%3A%2F%2Fwww.news.example%2F2024%2Fstory%2F", True),
        (f"{STORY}/?share=mastodon", True),
        ("https://twitter.com/intentional/status/1", False),
        ("https://archive.example/view?url=https://other.example/", False),
    ],
)
def test_share_buttons(link, is_button):
    assert is_share_button(normalised(link), STORY) is is_button
