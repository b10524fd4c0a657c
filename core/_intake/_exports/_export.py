"""What is known of one program's export."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, eq=False)
class KnownExport:
    """Fields are dotted paths between `|`, and are compared as the names of columns are.

    A record or a header is of this export if it has all the `signs`. `roles` has the fields of each role, of
    which the first with a value is taken; with none, the role stays empty. A time may be `date+clock+zone`.
    A role that is not listed goes by the usual names. A flag wins over all of this.
    """

    name: str
    signs: str
    roles: Mapping[str, str]  # In a log, `place` stands for the marker.
    unit: str | None = None  # What a time that is a bare number counts.
    nanoseconds: str = ""  # The field of those to be added to it.
    cleared: Mapping[str, str] = field(default_factory=dict)  # The values by which a field ends an alarm.
    pending: Mapping[str, str] = field(default_factory=dict)  # Those by which it is not raised yet.
    notices: Mapping[str, str] = field(default_factory=dict)  # Those by which it marks a row as no post.
    identity: str = ""  # Records that agree in these fields, and in all below them, are one event.
    unnamed: str = ""  # A last column that the header leaves out.
    header: str = (
        ""  # All the columns, if it is written with tabs and no header, and starts with a long number.
    )

    # Where a document holds many records:
    within: str = ""  # The paths to them, through any lists.
    inherits: str = ""  # The fields on the way there that each of them gets.
    lookup: str = ""  # A record's field with the key, or the `id`, of its own entry in what it inherits.
    replies: str = ""  # A record's field that is such a document again.
    sampled: bool = False  # They are pairs of a time and a value, and only the start of a run is an event.

    @property
    def paths(self) -> list[str]:
        return re.split("[|+]", "|".join(self.roles.values()))
