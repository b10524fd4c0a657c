"""What the cells of an export mean: texts in HTML, Markdown or pieces, and addresses in many forms."""

import html
import re
from collections.abc import Iterator
from typing import Any

from ._markers._content import Passage

_TAG = re.compile(r"</?[a-z][a-z0-9-]*\s*/?>|<[a-z][a-z0-9-]*\s[^<>=]{1,200}=[^<>]*>|<!--", re.IGNORECASE)
_REFERENCE = re.compile(r"&#?\w{1,10};")
# Markdown's link or picture, whose label may hold brackets and whose address parentheses.
_MARKDOWN_LINK = re.compile(
    r"""(!?) \[ ((?:[^\[\]]|\[[^\[\]]*+\])*+) \] [ ]? \( \s*+ <? (?=https?://|/|www\.)
    ((?:\\[()]|[^\s()<>]|\([^\s()]*+\))++) >? (?:\s++(?:"[^"]*+"|'[^']*+'))? \s*+ \)""",
    re.VERBOSE | re.IGNORECASE,
)
_MARKED_UP_LINK = re.compile(r"(?<![_~`])([_~`]{0,3})(https?://[^\s<>`]+`*)", re.IGNORECASE)
_ESCAPED = re.compile(r"\\([^\w\s]|_)")
# What a text shows of a link that has a field of its own: X's wrapper, or the start of the address.
_SHOWN_LINK = re.compile(r"https?://t\.co/\w+|(?<!\S)(?:[\w-]+\.)+[a-z]{2,}/[^\s<>]*")
_REMOVED = re.compile(r"\[ ?(?:deleted|removed)\b[\w ]*\]", re.IGNORECASE)

_TARGETS = ("expanded_url", "expanded", "uri")  # The keys by which an object says where a link leads.
_WRITTEN_TARGET = re.compile(rf"""["'](?:{"|".join(_TARGETS)})["']: ?(["'])(\S*?)\1""")
_WRITTEN_ITEM = re.compile(r"""(["'])(\S*?)\1""")
_ON_X = re.compile(r"(?m)^(\w{1,15})\n(\d+)$")
_ON_BLUESKY = re.compile(r"(?m)^(did:\S+)\n(\S+)\n")
_FULL_FORMS = [
    (re.compile(pattern), form)
    for pattern, form in {
        r"(?://)?((?:[\w-]+\.)+[^\W\d]{2,}(?::\d+)?(?:[/?]\S*)?)": r"https://\1",
        r"at://([^/]+)/app\.bsky\.feed\.post/(\S+)": r"https://bsky.app/profile/\1/post/\2",
        r"/(?:r|user)/[\w-]+/comments/\S+": r"https://reddit.com\g<0>",
    }.items()
]
_GDELT_FIELD = re.compile(r"<((?:PAGE_|CITED)[A-Z_]{1,30})>([^<]*)")


def passage(cell: str, cited: list[str], has_links: bool) -> Passage:
    """Exports do not say whether a text is HTML or Markdown, and many escape `&` in a text that is neither.

    Markdown's links move to `cited`, and leave their labels. If the post `has_links` in fields of their own,
    what stands for them in the text goes.
    """

    def label(link: re.Match[str]) -> str:
        cited.extend(() if link[1] else [in_full(_unescaped(_ESCAPED.sub(r"\1", link[3])))])
        return " " if link[1] or "://" in link[2] else link[2]

    def bare(link: re.Match[str]) -> str:
        address = _ESCAPED.sub(r"\1", link[2])
        return address.rstrip(".,;:!?").removesuffix(link[1][::-1]) if link[1] else address

    cell = "" if _REMOVED.fullmatch(cell) else _from_gdelt(cell, "PAGE_TITLE")
    if "\n" not in cell:
        cell = cell.replace("\\n", "\n")  # So that a row of CSV stays on its line.
    if "/" in cell:
        cell = cell.replace(":=:http", " http")  # CrowdTangle's way to add where a short link leads.
        cell = _MARKED_UP_LINK.sub(bare, _MARKDOWN_LINK.sub(label, cell))
        cell = _SHOWN_LINK.sub(" ", cell) if has_links else cell
    return Passage(cell, True) if "<" in cell and _TAG.search(cell) else Passage(_unescaped(cell), False)


def joined_text(pieces: list[Any]) -> str:
    """Telegram gives each stretch of a text that is a link, or is styled, as an object.

    >>> joined_text(["See ", {"type": "text_link", "text": "this", "href": "https://a.example/7"}, "."])
    'See this https://a.example/7 .'
    """

    def text(piece: dict[str, Any]) -> str:
        shown = str(piece.get("text", ""))
        shown = f"{in_full(shown)} " if piece.get("type") == "link" else shown
        return f"{shown} {piece['href']} " if "href" in piece else shown

    return "".join(text(piece) if isinstance(piece, dict) else str(piece) for piece in pieces)


def addresses(cells: list[Any]) -> str:
    """One on each line. A name before a number is the author and the id of a post on X.

    >>> addresses([[{"url": "https://t.co/a", "expanded_url": "https://a.example/7"}], "wire", 20]).split()
    ['https://a.example/7', 'https://x.com/wire/status/20']
    """
    lines = _ON_X.sub(r"https://x.com/\1/status/\2", "\n".join(_leaves(cells)))
    return "\n".join(map(in_full, _ON_BLUESKY.sub(r"at://\1/\2/", lines).split("\n")))


def _leaves(cell: Any) -> Iterator[str]:
    if isinstance(cell, dict):
        targets = [inner for key, inner in cell.items() if key in (*_TARGETS, "features")]
        yield from _leaves(targets or cell.get("url"))  # Beside one of those, `url` is only X's wrapper.
    elif isinstance(cell, list):
        for item in cell:
            yield from _leaves(item)
    elif isinstance(cell, str) and cell.startswith("["):  # A list, as JSON or Python writes it into CSV.
        pattern = _WRITTEN_TARGET if cell.startswith("[{") else _WRITTEN_ITEM
        yield from (item.replace("\\/", "/") for _, item in pattern.findall(cell))
    elif cell is not None:
        yield from re.split(r"[;,\s](?=https?://)", _from_gdelt(str(cell).strip(), "PAGE_LINKS"))


def in_full(link: str) -> str:
    link = link.strip()
    return next((m.expand(form) for pattern, form in _FULL_FORMS if (m := pattern.fullmatch(link))), link)


def _from_gdelt(cell: str, name: str) -> str:
    """GDELT keeps several fields in one cell."""
    return dict(_GDELT_FIELD.findall(cell)).get(name, "") if _GDELT_FIELD.match(cell) else cell


def _unescaped(text: str) -> str:
    return _REFERENCE.sub(lambda reference: html.unescape(reference[0]), text)
