"""The platforms' exports need no flags, by any door.

In each, `wire` posts a link, `gazette` posts it too, and `radio` boosts the first or posts the link.
"""

import json
from datetime import UTC, datetime

import pandas as pd
import pytest

from netcover import Service, read_posts, submit_posts
from netcover.stream._store._recovery import read_kept
from tests.services import running

from .test_posts import lines, post, printed, run

LINK = "https://news.example/2025/03/ferry_aground"
NAMES = ("wire", "gazette", "radio")
TIMES = (1742202000, 1742203500, 1742205000)
APP = '<a href="https://client.example" rel="nofollow">Twitter for iPhone</a>'
URLS = {"urls": [{"url": "https://t.co/Ab1", "expanded_url": LINK, "display_url": "news.example/2025…"}]}
TWEET = {"text": "Look https://t.co/Ab1", "entities": URLS}


def when(n, form="%Y-%m-%dT%H:%M:%S.000Z", zone=0):
    return datetime.fromtimestamp(TIMES[n] + 3600 * zone, UTC).strftime(form)


def v1(n):
    user = {"screen_name": NAMES[n], "name": "News", "created_at": "2012-01-01", "url": "https://a.example/7"}
    tweet = {"created_at": when(n, "%a %b %d %H:%M:%S +0000 %Y"), "id_str": f"10{n}", "source": APP}
    long = {"text": "Look…", "extended_tweet": {"full_text": TWEET["text"], "entities": URLS}}
    return tweet | {"user": user} | (long if n < 2 else {"text": "RT @wire: Lo…", "retweeted_status": v1(0)})


def v2(n):
    tweet = {"id": f"10{n}", "author_id": str(n), "created_at": when(n), "source": "Buffer"} | TWEET
    mention = URLS | {"mentions": [{"username": "wire"}]}
    boost = {"referenced_tweets": [{"type": "retweeted", "id": "100"}], "entities": mention}
    return tweet | (boost if n == 2 else {})


def v2_page(*some):
    users = [{"id": str(n), "username": NAMES[n]} for n in some]
    return {"data": [v2(n) for n in some], "includes": {"users": users[::-1]}, "meta": {}}


def twarc(n):
    boost = {"referenced_tweets": [{"type": "retweeted"} | v2(0)], "text": "RT @wire: Lo…"}
    boost["entities"] = {"mentions": [{"username": "wire"}]}
    return v2(n) | {"author": {"username": NAMES[n], "name": "News"}} | (boost if n == 2 else {})


def twarc_csv(n):
    return {
        "id": f"10{n}",
        "referenced_tweets.retweeted.id": "100" * (n == 2),
        "retweeted_username": "wire" * (n == 2),
        "created_at": when(n),
        "text": r"Look\nhttps://t.co/Ab1",
        "source": "Twitter Web App",
        "entities.urls": json.dumps([LINK] if n else URLS["urls"]),
        "author.username": NAMES[n],
    }


def twint(n):
    clock = {"date": when(n, "%F"), "time": when(n, "%T", zone=1), "timezone": "+0100"}
    return clock | {"username": NAMES[n], "tweet": TWEET["text"], "urls": [LINK], "source": ""}


def reddit(n):
    return {"author": NAMES[n], "created_utc": TIMES[n], "permalink": f"/r/coast/comments/a10{n}/x/"} | [
        {"title": "Look", "selftext": "", "domain": "news.example", "url": LINK},
        {"body": f"See [{LINK}]({LINK})".replace("_", r"\_")},
        {"title": "Look", "url": LINK, "crosspost_parent_list": [{"permalink": "/r/coast/comments/a100/x/"}]},
    ][n]


def listing(*children):
    kinds = ({"kind": "more" if "children" in child else "t1", "data": child} for child in children)
    return {"kind": "Listing", "data": {"children": list(kinds)}}


def mastodon(n):
    status = {"created_at": when(n), "account": {"username": "news", "acct": NAMES[n]}, "reblog": None}
    own = {"url": f"https://{NAMES[n]}.example/@news/10{n}", "content": f'<p><a href="{LINK}">Look</a></p>'}
    return status | (own if n < 2 else {"url": None, "content": "", "reblog": mastodon(0)})


def bluesky(n):
    features = [{"uri": LINK}, {"did": "did:plc:someone"}, {"tag": "ferry"}]
    link = {"embed": {"external": {"uri": LINK}}} if n else {"facets": [{"features": features}]}
    record = {"createdAt": when(n), "text": "Look news.example/2025/03/ferr..."} | link
    return {
        "uri": f"at://did:plc:{n}/app.bsky.feed.post/10{n}",
        "author": {"handle": NAMES[n]},
        "record": record,
    }


def telegram(n):
    link = [{"type": "link", "text": LINK[8:]}, {"type": "text_link", "text": "this", "href": LINK}]
    clock = {"date": when(n, "%FT%T", zone=1), "date_unixtime": str(TIMES[n])}
    return clock | {"type": "message", "from": NAMES[n], "text": ["See ", link[n], "!"] if n < 2 else LINK}


def crowdtangle(n):
    return {
        "Page Name": NAMES[n],
        "User Name": "" if n else "wire",
        "Page Created": "2015-01-01 10:00:00",
        "Post Created": when(n, "%F %T EDT", zone=-4),
        "URL": f"https://www.facebook.com/{n}/posts/10{n}",
        "Message": "Look",
        "Link": LINK if n else "",
        "Final Link": "" if n else LINK,
    }


def crowdtangle_api(n):
    links = [{"original": "https://short.example/7", "expanded": LINK}]
    own = {"platformId": str(n), "postUrl": f"https://www.facebook.com/{n}/posts/10{n}"}
    return own | {"date": when(n, "%F %T"), "account": {"name": NAMES[n]}, "expandedLinks": links}


def gkg(n):
    return {
        "DATE": when(n, "%Y%m%d%H%M%S"),
        "SourceCommonName": NAMES[n],
        "DocumentIdentifier": f"https://{NAMES[n]}.example/10{n}",
        "Extras": f"<PAGE_LINKS>https://a.example/;{LINK}</PAGE_LINKS><PAGE_TITLE>Look</PAGE_TITLE>",
    }


ON_X, ON_REDDIT = "https://x.com/wire/status/100", "https://reddit.com/comments/a100"
ON_MASTODON, ON_BLUESKY = "https://wire.example/@news/100", "https://bsky.app/profile/did:plc:0/post/100"
# What makes each post, and the address by which the first is boosted.
RECORDS = {
    v1: ON_X,
    twarc: ON_X,
    twarc_csv: ON_X,
    twint: None,
    reddit: ON_REDDIT,
    mastodon: ON_MASTODON,
    bluesky: None,
    telegram: None,
    crowdtangle: None,
    crowdtangle_api: None,
    gkg: None,
}
SERVICE = {"type": "service", "date": when(0), "date_unixtime": "1742202000", "actor": "a", "text": ""}
MORE = {"count": 3, "parent_id": "t1_a", "children": ["b"]}
REPOST = {"post": bluesky(0), "reason": {"by": {"handle": "radio"}, "indexedAt": when(2)}}
DOCUMENTS = {
    "search": ([{"statuses": [v1(0), v1(1), v1(2)]}], ON_X),
    "page": ([v2_page(0, 1, 2)], ON_X),
    "pages": ([v2_page(0), v2_page(1, 2)], ON_X),
    "stream": ([v2_page(n) | {"data": v2(n)} for n in range(3)], ON_X),
    "thread": ([listing(reddit(0)), listing(reddit(1) | {"replies": listing(MORE, reddit(2))})], ON_REDDIT),
    "pushshift": ([{"data": [reddit(0), reddit(1), reddit(2)]}], ON_REDDIT),
    "posts": ([{"posts": [bluesky(0), bluesky(1), bluesky(2)]}], None),
    "feed": ([{"feed": [REPOST, {"post": bluesky(1)}, {"post": bluesky(0)}]}], ON_BLUESKY),
    "chat": ([{"name": "Coast", "messages": [SERVICE, *map(telegram, range(3))]}], None),
    "chats": ([{"chats": {"list": [{"messages": [telegram(n)]} for n in range(3)]}}], None),
    "result": ([{"status": 200, "result": {"posts": list(map(crowdtangle_api, range(3)))}}], None),
}


def shared(reports):
    """The reports of each marker that two sources have."""
    found = {}
    for marker, node, time in sorted(reports, key=lambda report: report[2]):
        found.setdefault(marker, []).append((node, time))
    return {marker: some for marker, some in found.items() if len(some) > 1}


def expected(boosted):
    everyone = list(zip(NAMES, TIMES, strict=True))
    return {LINK: everyone} | ({boosted: everyone[::2]} if boosted else {})


@pytest.mark.parametrize("make", RECORDS, ids=lambda make: make.__name__)
def test_records_in_every_form(make, tmp_path):
    records, right = list(map(make, range(3))), expected(RECORDS[make])
    flat = pd.json_normalize(records)
    assert shared(printed(input=lines(records))) == right
    assert shared(printed(input=json.dumps(records, indent=1))) == right
    assert shared(read_posts(records)) == right
    assert shared(read_posts(pd.DataFrame(records))) == right
    assert shared(read_posts(flat)) == right
    if make in (twarc, reddit, telegram):  # Their lists have no form in CSV.
        return
    assert shared(printed(input=flat.to_csv(index=False))) == right
    pd.DataFrame(records).to_parquet(tmp_path / "posts.parquet")
    assert shared(read_posts(tmp_path / "posts.parquet")) == right


@pytest.mark.parametrize("name", DOCUMENTS)
def test_documents_that_hold_many_posts(name):
    documents, boosted = DOCUMENTS[name]
    assert shared(printed(input=lines(documents))) == expected(boosted)
    whole = json.dumps(documents if len(documents) > 1 else documents[0], indent=1)
    assert shared(printed(input=whole)) == expected(boosted)


def test_the_route_reads_them_as_the_command_does(tmp_path):
    bodies = [*(list(map(make, range(3))) for make in RECORDS), *(some for some, _ in DOCUMENTS.values())]
    with running(tmp_path, "--model", "cover") as service:
        assert [post(service, body)["accepted"] for body in bodies] == [3] * len(bodies)
    assert set(read_kept(tmp_path)) == {report for body in bodies for report in read_posts(body)}


def test_a_file_is_sent_with_its_links(tmp_path):
    (tmp_path / "posts.jsonl").write_text(lines(map(v1, range(3))))
    with Service(tmp_path / "state", model="cover") as service:
        submit_posts(service, tmp_path / "posts.jsonl")
    assert shared(read_kept(tmp_path / "state")) == expected(ON_X)


def test_a_table_with_spaces_after_its_commas_and_an_empty_row():
    rows = [crowdtangle(0).keys(), *(crowdtangle(n).values() for n in range(3)), [""] * 8]
    for comma in (",", ", "):
        assert set(printed(input="\n".join(map(comma.join, rows)))) == set(
            read_posts(map(crowdtangle, range(3)))
        )


def test_a_flag_beats_what_is_known():
    assert {node for _, node, _ in printed("--source", "user.name", input=lines([v1(0)]))} == {"News"}
    assert printed("--node", "user.name", "--node", "id_str", input=lines([v1(0)]))[0][1] == "News/100"


def test_the_archives_of_x_are_named_by_their_accounts_or_their_paths(tmp_path):
    paths = [tmp_path / name / "tweets.js" for name in NAMES]
    for n, path in enumerate(paths):
        tweet = {
            "created_at": v1(n)["created_at"],
            "full_text": TWEET["text"],
            "entities": URLS,
            "source": APP,
        }
        path.parent.mkdir()
        path.write_text("window.YTD.tweets.part0 = " + json.dumps([{"tweet": tweet}], indent=2))
    paths[0].with_name("account.js").write_text(
        'window.YTD.account.part0 = [{"account":{"username" : "wire"}}]'
    )
    assert [node for _, node, _ in read_posts(*paths)] == ["wire", *map(str, paths[1:])]
    with pytest.raises(ValueError, match="does not name its author"):
        run(input=paths[0].read_text())


def test_an_archive_of_mastodon():
    note = {"id": "https://wire.example/users/wire/statuses/100", "content": f"<p>{LINK}</p>"}
    items = [
        {"type": "Create", "actor": "wire", "published": when(0), "object": note},
        {"type": "Announce", "actor": "radio", "published": when(2), "object": note["id"]},
    ]
    assert shared(read_posts({"orderedItems": items})) == {note["id"]: expected(None)[LINK][::2]}


def test_bluesky_s_stream_has_posts_and_reposts_among_its_events():
    def event(n, collection, record):
        commit = {"operation": "create", "collection": f"app.bsky.feed.{collection}", "rkey": f"10{n}"}
        head = {"did": f"did:plc:{n}", "time_us": TIMES[n] * 10**6, "kind": "commit"}
        return head | {"commit": commit | {"record": record}}

    subject = {"subject": {"uri": bluesky(0)["uri"]}}
    events = [event(0, "post", bluesky(0)["record"]), event(1, "like", subject), event(2, "repost", subject)]
    assert shared(read_posts(events)) == {ON_BLUESKY: [("did:plc:0", TIMES[0]), ("did:plc:2", TIMES[2])]}


def test_a_known_export_whose_text_was_renamed_keeps_it():
    posts = [{"author": NAMES[n], "created_utc": TIMES[n], "content": LINK} for n in range(3)]
    assert shared(read_posts(posts)) == expected(None)


def test_gdelt_s_titles_make_a_story_in_a_file_without_a_header_and_in_a_reply():
    title = "Ferry runs aground near the lighthouse"
    rows = (
        [f"{row['DATE']}-1", row["DATE"], "1", row["SourceCommonName"], *[""] * 22, row["Extras"]]
        for row in map(gkg, range(3))
    )
    raw = "\n".join(map("\t".join, rows)).replace("Look", title)
    articles = [
        {
            "url": f"https://a.example/{n}",
            "title": title,
            "seendate": when(n, "%Y%m%dT%H%M%SZ"),
            "domain": name,
        }
        for n, name in enumerate(NAMES)
    ]
    story = {f"story: {title} (2025-03-17 09:00)": expected(None)[LINK]}
    assert shared(printed(input=raw)) == story | expected(None)
    assert shared(printed(input=json.dumps({"articles": articles}))) == story


@pytest.mark.parametrize("apps", [[""] * 3, [APP] * 3, ["Twitter for iPhone", "Twitter Web App", "Buffer"]])
def test_a_column_that_is_empty_or_names_apps_is_no_source(apps):
    posts = [{"source": apps[n], "handle": NAMES[n], "time": TIMES[n], "text": LINK} for n in range(3)]
    for export in (lines(posts), pd.DataFrame(posts).to_csv(index=False)):
        assert shared(printed(input=export)) == expected(None)


@pytest.mark.parametrize("nobody", ["[deleted]", "[removed]", "Deleted Account", "N/A", "None", "", None])
def test_a_placeholder_author_is_left_out_and_counted(nobody, tmp_path):
    posts = [reddit(0), reddit(1) | {"author": nobody}, reddit(2)]
    assert {node for _, node, _ in read_posts(posts)} == {"wire", "radio"}
    assert "left out 1 row, since it has a placeholder for its author" in run(input=lines(posts)).stderr
    if nobody == "[deleted]":
        with Service(tmp_path, model="cover") as service:
            receipt = submit_posts(service, posts)
        assert receipt[:2] == (2, [(1, "left out, since it has a placeholder for its author")])


def test_titles_that_were_removed_are_no_story():
    assert not shared(read_posts([reddit(n) | {"title": "[ Removed by Reddit ]", "url": ""} for n in (0, 1)]))


@pytest.mark.parametrize(
    ("text", "links"),
    [
        ("[a](@), [b](https://b.example/x_(y)).", ["@", "https://b.example/x_(y)"]),
        ('[a [b]](<@> "title")[c](https://b.example/x_\\(y\\))', ["@", "https://b.example/x_(y)"]),
        ("[https://shown.example/7](@) ![picture](https://a.example/7.png)", ["@"]),
        ("**@**, _@_. `@` ~~@~~ <@>\n\n[1]: @", ["@"]),
        ("[a](@?x=1&amp;y=2) [b](/r/coast/comments/a100/x/)", ["@?x=1&y=2", ON_REDDIT]),
        ("<br>[a](www.news.example/7) a[0](1)", ["https://news.example/7"]),
    ],
)
def test_links_in_markdown(text, links):
    reports = read_posts([{"source": "a", "time": TIMES[0], "text": text.replace("@", LINK)}], stories=False)
    assert [marker for marker, _, _ in reports] == [link.replace("@", LINK) for link in links]
