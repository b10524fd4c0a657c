"""Which step or group holds each report, as a linked list for each holder."""

from ..._kernels import I32, I64, Arena, Row, Table, subroutine


class Member(Row):
    holder: I32
    previous: I32
    next: I32


class Members(Arena):
    rows: Table[Member]  # By report.
    seen: Table[I64]  # By node: the last visit in which it was a candidate.
    visit: I64


@subroutine
def enlist(members: Members, report: int, holder: int, head: int) -> int:
    """Returns the list's new head."""
    member = members.rows[report]
    member.holder, member.previous, member.next = holder, 0, head
    members.rows[head].previous = report
    return report


@subroutine
def delist(members: Members, report: int, head: int) -> int:
    """Returns the list's new head."""
    member = members.rows[report]
    member.holder = 0
    members.rows[member.previous].next = member.next
    members.rows[member.next].previous = member.previous
    return member.next if head == report else head


@subroutine
def mark_candidates(members: Members, nodes: Table[int], first: int, last: int) -> int:
    """Returns the visit that `seen` now holds for these candidates and for no other node."""
    members.visit = visit = members.visit + 1
    seen = members.seen
    for slot in range(first, last):
        seen[nodes[slot]] = visit
    return visit
