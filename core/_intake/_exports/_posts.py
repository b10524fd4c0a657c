"""The exports of social platforms and of archives of news.

A boost has the source and the time of whoever passed it on, the text of the original, and a link to that.
An address in several parts is that of a post on X or on Bluesky.
"""

from typing import Any

from ._export import KnownExport

X_ARCHIVE = "X's archive"  # Its posts do not name their author.


def _forms(name: str, *signs: str, roles: dict[str, str], **more: Any) -> list[KnownExport]:
    """One export that any of several sets of fields gives away."""
    return [KnownExport(name, some, roles, **more) for some in signs]


def _under(prefixes: str, paths: str) -> str:
    return "|".join(prefix + path for prefix in prefixes.split("|") for path in paths.split("|"))


_V1_PARTS = "retweeted_status.extended_tweet.|retweeted_status.|extended_tweet.|"
_X_V1 = {
    "source": "user.screen_name",
    "time": "created_at",
    "text": _under(_V1_PARTS, "full_text|text"),
    "address": "user.screen_name+id_str|user.screen_name+id",
    "links": f"{_under(_V1_PARTS, 'entities.urls')}|retweeted_status.user.screen_name+retweeted_status.id_str"
    "|quoted_status.user.screen_name+quoted_status.id_str|quoted_status_permalink.expanded",
}
_V2_PARTS = "referenced_tweets.retweeted.note_tweet.|referenced_tweets.retweeted.|note_tweet.|"
_V2_AUTHOR = "author.username|includes.users.username|username"
_X_V2 = {
    "source": f"{_V2_AUTHOR}|author_id",
    "time": "created_at",
    "text": _under(_V2_PARTS, "text"),
    "address": "url|" + _under(_V2_AUTHOR, "+id"),
    # A retweet's first mention is of the original's author.
    "links": f"{_under(_V2_PARTS, 'entities.urls')}|"
    + _under("retweeted_username|entities.mentions.0.username", "+referenced_tweets.retweeted.id"),
}
_REDDIT = {
    "source": "author",
    "title": "title",
    "text": "selftext|body",
    "address": "permalink",
    "links": "url|crosspost_parent_list.0.permalink",
}
_BLUESKY_LINKS = "facets|embed.external.uri|embed.media.external.uri|embed.record.uri|embed.record.record.uri"
_GKG = (
    "GKGRECORDID|DATE|SourceCollectionIdentifier|SourceCommonName|DocumentIdentifier|Counts|V2Counts|Themes"
    "|V2Themes|Locations|V2Locations|Persons|V2Persons|Organizations|V2Organizations|V2Tone|Dates|GCAM"
    "|SharingImage|RelatedImages|SocialImageEmbeds|SocialVideoEmbeds|Quotations|AllNames|Amounts"
    "|TranslationInfo|Extras"
)

POSTS = (
    KnownExport("X", "user.screen_name|created_at", _X_V1, within="statuses|results"),
    *_forms(
        "X",
        "includes.users.username|author_id",
        "author.username|id|text|created_at",
        "author_id|edit_history_tweet_ids",
        "author_id|entities.urls",
        "author_id|referenced_tweets",
        roles=_X_V2,
        within="data",
        inherits="includes.users",
        lookup="author_id",
    ),
    KnownExport(
        X_ARCHIVE,
        "tweet.full_text|tweet.created_at",
        {"source": "", "time": "tweet.created_at", "text": "tweet.full_text", "links": "tweet.entities.urls"},
    ),
    KnownExport(
        "snscrape",
        "user.username|date|url",
        {
            "source": "user.username",
            "time": "date",
            "text": "rawContent|content",
            "address": "url",
            "links": "links|outlinks",
        },
    ),
    KnownExport(
        "twint",
        "username|tweet|date|time|timezone",
        {
            "source": "username",
            "time": "date+time+timezone|date+time",
            "text": "tweet",
            "address": "link",
            "links": "urls|quote_url",
        },
    ),
    # In the tables that scripts make of X's posts, `source` is the app.
    *_forms(
        "X",
        "screen_name|source|created_at",
        "username|source|created_at|text",
        roles={"source": "screen_name|username", "links": "urls_expanded_url|urls|links"},
    ),
    *_forms(
        "Reddit",
        "author|created_utc",
        "kind|parent_id|children",
        roles=_REDDIT | {"time": "created_utc"},
        notices={"kind": "more"},
        within="data.children.data|data",
        inherits="kind",
        replies="replies",
    ),
    KnownExport("Reddit", "author|subreddit", _REDDIT),
    KnownExport(
        "Mastodon",
        "account.acct|created_at",
        {
            "source": "account.acct",
            "time": "created_at",
            "text": "reblog.content|content",
            "address": "url|uri",
            "links": "reblog.url|quote.quoted_status.url",
        },
        within="statuses",
    ),
    KnownExport(
        "Mastodon",  # An account's archive, in which a boost has only the id of its object.
        "actor|published|type",
        {
            "source": "actor",
            "time": "published",
            "text": "object.content",
            "address": "object.id",
            "links": "object",
        },
        within="orderedItems",
    ),
    KnownExport(
        "Bluesky",
        "author.handle|record.createdAt",
        {
            "source": "author.handle",
            "time": "record.createdAt",
            "text": "record.text",
            "address": "uri",
            "links": _under("record.", _BLUESKY_LINKS),
        },
        within="posts",
    ),
    KnownExport(
        "Bluesky",
        "post.author.handle|post.record.createdAt",
        {
            "source": "reason.by.handle|post.author.handle",
            "time": "reason.indexedAt|post.record.createdAt",
            "text": "post.record.text",
            "address": "post.uri",
            "links": _under("post.record.", _BLUESKY_LINKS),
        },
        within="feed",
    ),
    KnownExport(
        "Bluesky",  # Jetstream.
        "did|time_us|kind",
        {
            "source": "did",
            "time": "time_us",
            "text": "commit.record.text",
            "address": "did+commit.collection+commit.rkey",
            "links": _under("commit.record.", f"{_BLUESKY_LINKS}|subject.uri"),
        },
        unit="us",
        notices={
            "kind": "identity|account",
            "commit.operation": "update|delete",
            "commit.collection": "app.bsky.feed.like|app.bsky.graph.follow|app.bsky.graph.block",
        },
    ),
    *_forms(
        "Telegram",
        "date_unixtime|text",
        "from_id|date|text",
        "actor_id|action|date|text",
        roles={"source": "from|from_id", "time": "date_unixtime|date", "text": "text"},
        notices={"type": "service"},
        within="messages|chats.list.messages",
    ),
    *_forms(
        "CrowdTangle",
        "User Name|Post Created|URL",
        "User Name|Created|URL|Final Link",
        roles={
            "source": "User Name|Page Name|Group Name|Account",
            "time": "Post Created|Created",
            "title": "Link Text|Title",
            "text": "Message|Description",
            "address": "URL",
            "links": "Final Link|Link",
        },
    ),
    KnownExport(
        "CrowdTangle",
        "platformId|postUrl|date",
        {
            "source": "account.handle|account.name",
            "time": "date",
            "text": "message|description",
            "address": "postUrl",
            "links": "expandedLinks",
        },
        within="result.posts",
    ),
    KnownExport(
        "GDELT",
        "seendate|domain|url",
        {"source": "domain", "time": "seendate", "address": "url"},
        within="articles",
    ),
    KnownExport(
        "GDELT",
        "SourceCommonName|DocumentIdentifier|DATE|Extras",
        {
            "source": "SourceCommonName",
            "time": "DATE",
            "title": "Extras",
            "address": "DocumentIdentifier",
            "links": "Extras",
        },
        header=_GKG,
    ),
    KnownExport(
        "GDELT",
        "GLOBALEVENTID|MentionTimeDate|MentionSourceName",
        {"marker": "GLOBALEVENTID", "node": "MentionSourceName", "time": "MentionTimeDate"},
        header="GLOBALEVENTID|EventTimeDate|MentionTimeDate|MentionType|MentionSourceName|MentionIdentifier"
        "|SentenceID|Actor1CharOffset|Actor2CharOffset|ActionCharOffset|InRawText|Confidence|MentionDocLen"
        "|MentionDocTone|MentionDocTranslationInfo|Extras",
    ),
)
