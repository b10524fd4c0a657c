"""The exports of social platforms and of archives of news."""

from ._export import KnownExport

POSTS = (
    KnownExport(
        "GDELT",
        "GLOBALEVENTID|MentionTimeDate|MentionSourceName",
        {"marker": "GLOBALEVENTID", "node": "MentionSourceName", "time": "MentionTimeDate"},
    ),
)
