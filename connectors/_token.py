"""The service's token, as the service and its clients read it."""

import os
from pathlib import Path


def read_token(file: str | Path | None) -> str | None:
    """The token in the file, or else in `NETCOVER_TOKEN`. No error quotes it."""
    if file is None:
        place, token = "NETCOVER_TOKEN", os.environ.get("NETCOVER_TOKEN", "").strip()
    else:
        data = Path(file).read_bytes()
        encoding = "utf-16" if data.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        place, token = str(file), data.decode(encoding, errors="replace").strip()
        if not token:
            raise ValueError(f"{file} is empty, and should hold the token")
    if not (token.isascii() and token.isprintable()):
        raise ValueError(
            f"the token in {place} must be one line of ASCII characters, as it travels in a header"
        )
    return token or None
