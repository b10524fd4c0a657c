import itertools

import pytest

from netcover.connectors._alerts._routing import Routing
from tests.alerting import alertmanager
from tests.programs import free_port

ODD = 'a.b, "c"\\\n'
ROUTES = [
    {"receiver": "null", "match": {"x": ODD}, "continue": True, "group_wait": "500ms"},
    {
        "receiver": "outer",
        "matchers": ["x=~a.*|1", "y!=1"],
        "group_wait": "1m30s",
        "routes": [{"match_re": {"y": "a|2"}}, {"receiver": "inner", "matchers": ['y=""']}],
    },
    {"receiver": "odd", "matchers": [r'y="a.b, \"c\"\\\n"', 'x!~"2"']},
]


def test_routes_are_followed_as_alertmanager_follows_them(tmp_path):
    receivers = [{"name": name} for name in ("top", "null", "outer", "inner", "odd")]
    settings = {"route": {"receiver": "top", "routes": ROUTES}, "receivers": receivers}
    pairs = list(itertools.product(["", "1", "2", "a", "12", ODD], repeat=2))
    with alertmanager(tmp_path, free_port(), settings) as client:
        client.post("/api/v2/alerts", json=[{"labels": {"alertname": "A", "x": x, "y": y}} for x, y in pairs])
        listed = client.get("/api/v2/alerts").json()
        routing = Routing(client.get("/api/v2/status").json()["config"]["original"])
    assert (len(listed), routing.timing) == (len(pairs), (30, 390))
    for alert in listed:
        reach, wait = routing.of(alert["labels"])
        names = {receiver["name"] for receiver in alert["receivers"]}
        assert {way.split()[0] for way in reach if "within" in way} == names, alert["labels"]
        assert wait == max({"null": 0.5, "outer": 90, "inner": 90}.get(name, 30) for name in names)


@pytest.mark.parametrize("text", ["", "route: [", "route: {receiver: a, match_re: {x: '('}}"])
def test_routes_that_cannot_be_read_are_refused(text):
    with pytest.raises(ValueError, match="cannot be read"):
        Routing(text)
