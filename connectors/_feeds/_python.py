"""Posts from Python: as reports, and into a running `Service`."""

import os
from collections.abc import Mapping
from datetime import date
from io import BytesIO
from typing import Any

import msgspec

from ...core._display import progress
from ...core._intake import as_batch, is_file, is_table, log_note
from ...core._intake._rules import as_keyword
from ...core._reports import Batch, join
from ...stream import Receipt, Service
from .._reading._options import Options
from .._reading._records import Fields
from ._exports import ExportReader, reports_of_export, roles_of
from ._markers._tracker import Kinds
from ._route import take_posts


def read_posts(
    *files: Any,
    source: str | None = None,
    time: str | None = None,
    title: str | None = None,
    text: str | None = None,
    address: str | None = None,
    links: bool = True,
    phrases: bool = True,
    hashtags: bool = True,
    stories: bool = True,
    embeddings: str | os.PathLike[str] | None = None,
    **reading: Any,
) -> Batch:
    """The reports that `netcover posts` prints for these files, tables or lists of mappings.

    The first five options name columns, and the next four turn a kind of marker off. `embeddings` is the
    folder or the name of a model. `reading` takes the further options of `read_reports`, such as `encoding`
    or `skip_bad`. The result, the errors and the notes are as for `read_reports`.

    >>> from netcover import read_posts
    >>> list(read_posts([{"source": "wire", "time": 1.5, "text": "#Otters"}]))
    [('#otters', 'wire', 1.5)]
    """
    kinds = Kinds(links, phrases, hashtags, stories, os.fspath(embeddings) if embeddings else None)
    kinds.embedder()
    roles = roles_of(source=source, title=title, text=text, address=address)
    reader = ExportReader(Options(time=time, roles=roles, flag=as_keyword, **reading), log_note)
    inputs = [file if is_file(file) or is_table(file) else _as_file(file) for file in files]
    posts, batches = reader.read(inputs).posts, []
    with progress("Finding the markers", len(posts)) as advance:
        for done, reports in reports_of_export(posts, kinds):
            batches.append(as_batch(reports))
            advance(done)
    return join(batches)


def submit_posts(
    service: Service,
    posts: Any,
    *,
    links: bool = True,
    phrases: bool = True,
    hashtags: bool = True,
    stories: bool = True,
    embeddings: str | os.PathLike[str] | None = None,
) -> Receipt:
    """Give posts to a started service, as `POST /posts` does, and return once their reports are on disk.

    `posts` are mappings, a table or a file, with the usual names for their fields. The receipt counts the
    accepted posts, and has the index and the reason of each rejected one. A file is checked whole, and a bad
    row in it raises `ValueError`. An `OSError` means that the service took none.
    """
    kinds = Kinds(links, phrases, hashtags, stories, os.fspath(embeddings) if embeddings else None)
    if is_file(posts):
        records = ExportReader(Options(roles=roles_of(), flag=as_keyword), log_note).read([posts]).records()
    else:
        records = _records(posts)
    return take_posts(service._loop, records, Fields(roles=roles_of(), flag=as_keyword), kinds)


def _as_file(posts: Any) -> BytesIO:
    file = BytesIO(b"\n".join(_records(posts)))
    file.name = "the posts"
    return file


def _records(posts: Any) -> list[bytes]:
    if is_table(posts):
        import pyarrow

        posts = posts.to_dict("records") if hasattr(posts, "iloc") else pyarrow.table(posts).to_pylist()
    encode = msgspec.json.Encoder(enc_hook=_plain).encode
    return [encode(post) for post in ([posts] if isinstance(posts, Mapping) else posts)]


def _plain(value: Any) -> Any:
    """What JSON can hold of a value from numpy or pandas."""
    if isinstance(value, Mapping):
        return dict(value)
    if str(value) in ("NaT", "<NA>"):
        return None
    if isinstance(value, date):
        return value.isoformat()
    return value.tolist() if getattr(getattr(value, "dtype", None), "kind", "M") != "M" else str(value)
