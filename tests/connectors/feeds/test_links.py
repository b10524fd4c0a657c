import pytest

from netcover.connectors._feeds._links import canonical, is_share_button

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
        ("https://twitter.com/ann/status/1?s=20", "https://x.com/ann/status/1"),
    ],
)
def test_canonical_form_is_its_own_canonical_form(link, marker):
    assert canonical(link) == marker == canonical(marker)


def test_different_pages_stay_apart():
    paths = ["/a", "/A", "/a?id=1", "/a?id=2", "/a?ref=main", "/a?s=1", "/a/b", "/a%2Fb", ":8080/a", ".org/a"]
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
    assert is_share_button(canonical(link), STORY) is is_button
