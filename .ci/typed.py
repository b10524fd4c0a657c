"""For pyright, outside the checkout: the one import has its types, and a misspelt name is an error."""

# pyright: reportUnnecessaryTypeIgnoreComment=true

from typing import assert_type

from netcover import (
    Engin,  # noqa: F401  # pyright: ignore[reportAttributeAccessIssue]
    Engine,
    Network,
    Service,
    Update,
    __version__,
    read_reports,
    reconstruct,
)

assert_type(__version__, str)
assert_type(Engine().ingest("story", "wire", 1), Update)
assert_type(reconstruct(read_reports("reports.csv")), Network)
assert_type(Service("state").network(), Network)
