"""The sizes past which input is refused. The limit of 4 KiB for an id is the engine's own."""

MAX_REPORT_BYTES = 1 << 20
MAX_BODY_BYTES = 32 << 20  # A request or a feed, after decompression.
MAX_JSON_DEPTH = 64
