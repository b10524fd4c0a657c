import pytest

from netcover.connectors._feeds._markers._content import read_content

WORDS = "the river is rising fast"


@pytest.mark.parametrize(
    "html",
    [
        'She said "The river is rising fast," and left.',
        "She said &ldquo;the river is <em>rising</em> fast&rdquo;.",
        "Sie sagte „the river is rising fast“.",
        "« The river is rising fast »",
        "»The river is rising fast«",
        "Mayor: ‘The river is rising fast’",
        "It's the mayor's view that 'the river is rising fast', in the residents' words",
        'A 12" pipe burst. "The river is\nrising fast"',
        "<q>The river is<br>rising fast</q>",
        "<blockquote><p>The river is rising fast.</p><cite>The mayor of Little Weir</cite></blockquote>",
        "<blockquote>“The river is rising fast” — the mayor</blockquote>",
        '"Yes" was all she said at first, then "the river is rising fast"',
        "<![if !supportLists]><![unknown[ x ]]>“The river is rising fast”",
    ],
)
def test_ways_to_quote(html):
    assert read_content(html, is_html=True).phrases == [WORDS]


@pytest.mark.parametrize(
    "html",
    [
        "The river is rising fast.",
        'A "rising river" and a "falling one"',
        "It's the river that's rising, in the residents' view",
        "Back in the '90s the river rose over the boys' school",
        '<pre>print("the river is rising fast")</pre><script>x = "the river is rising fast"</script>',
        '<img alt="the river is rising fast">',
        '<p>"The river is rising</p><p>fast and we know it"</p>',
        '"I do not know what it is"',
    ],
)
def test_what_is_no_quoted_phrase(html):
    assert read_content(html, is_html=True).phrases == []


def test_an_apostrophe_does_not_end_a_quote():
    assert read_content("‘The river’s banks won’t hold’", False).phrases == [
        "the river's banks will not hold"
    ]


def test_hashtags():
    html = """<p>#Flood (#flood_2024) #बाढ़ <a href="https://a.example/tags/x" rel="tag">#<span>Café</span></a>
        issue #12, C#, colour #ff0000, it&#39;s https://a.example/page#part <code>#include</code></p>"""
    content = read_content(html, is_html=True)
    assert content.hashtags == ["#flood", "#flood_2024", "#बाढ़", "#café"]
    assert content.links == ["https://a.example/page#part"]


def test_links_in_html():
    html = """<a href="/one?a=1&amp;b=2">https://shown.example/on</a> <a href="#note">1</a> <a name="x">
        </a><img src="/pixel.gif"><blockquote cite="https://two.example/">Hm</blockquote>"""
    assert read_content(html, is_html=True).links == ["/one?a=1&b=2", "https://two.example/"]


def test_links_in_plain_text_lose_the_punctuation_around_them():
    text = (
        "See https://a.example/x. (Or https://a.example/y_(z)), <https://a.example/w> https://a.example/cu…"
    )
    links = ["https://a.example/x", "https://a.example/y_(z)", "https://a.example/w"]
    assert read_content(text, is_html=False).links == links


def test_an_address_is_whole_wherever_the_parser_cuts_the_text():
    links = [f"https://a.example/é{number}?a=1&b=2" for number in range(1000)]
    assert read_content("<p>" + " ".join(links).replace("&", "&amp;"), is_html=True).links == links
