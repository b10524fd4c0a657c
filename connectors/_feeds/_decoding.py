"""The text of a feed or of a list of feeds, either of which may be XML that names its own encoding."""

import codecs
import contextlib
import re

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_DECLARED = re.compile(rb"""<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_SUPERSETS = {"iso8859-1": "cp1252", "gb2312": "gb18030", "shift_jis": "cp932"}


def decoded(body: bytes, charset: str | None = None) -> str:
    """A byte-order mark decides. Next is UTF-8, which does not fit by chance, whereas labels often lie."""
    marked = next((name for mark, name in _MARKS.items() if body.startswith(mark)), None)
    if marked is None and b"\0" in body[:2]:
        marked = "utf-16-le" if body[0] else "utf-16-be"
    if marked:
        return body.decode(marked, "replace")
    declared = _DECLARED.search(body[:1024])
    labels = [label for label in (declared and declared[1].decode(), charset) if label]
    for label in ["utf-8", *labels]:
        with contextlib.suppress(LookupError, ValueError):
            name = codecs.lookup(label).name
            if not name.startswith(("utf-16", "utf-32")):
                return body.decode(_SUPERSETS.get(name, name))
    mended = body.decode("utf-8", "replace")
    mostly_utf8 = 2 * mended.count("\ufffd") < len(mended) - len(mended.encode("ascii", "ignore"))
    return mended if mostly_utf8 else body.decode("cp1252", "replace")
