from benchmarks.warnings import replay
from netcover.stream._alerts._alert import AlertRules


def test_a_warning_is_true_only_if_its_node_reports_later():
    def incident(number, nodes):
        return [("rack", node, 1000.0 * number + 7 * step) for step, node in enumerate(nodes)]

    past = [event for number in range(20) for event in incident(number, ["power", "fan", "heat"])]
    events = past + incident(20, ["power", "fan", "heat"]) + incident(21, ["power", "fan", "disk"])
    result = replay(events, AlertRules(warm_up=len(past) + 1))
    assert result.ours == {("rack@20000", "heat"): 20007, ("rack@21000", "heat"): 21007}
    assert result.leads(result.ours) == [7]
    assert result.foreseeable == 2
    assert result.alarms.at_our_moments == result.ours
