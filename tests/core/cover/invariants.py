"""Every invariant of a `mdl` or `cover` engine's insides, checked against a plain reading of its reports."""

from collections import Counter

from netcover.core._engine import model_of, settings_of
from netcover.core._models._cover._tallies import _SIDE
from tests.core import twin


def chain(rows, number, link="next"):
    """The numbers of a linked list."""
    numbers = []
    while number:
        numbers.append(int(number))
        number = rows[number][link]
    return numbers


def check(engine):
    model, settings = model_of(engine), settings_of(engine)
    traces = {marker: dict(model.kept.trace(marker)) for marker in model.kept.markers()}
    check_traces(model.kept, traces)
    lists = {
        (marker, node): frozenset(twin.candidates(trace, node, settings.lookback, settings.max_lag))
        for marker, trace in traces.items()
        for node in trace
    }
    edges = check_covers(model._covers, model.kept, lists)
    check_ledger(model._ranking.ledger, model.kept.node_vocabulary.names, edges)


def check_traces(kept, traces):
    store = kept.store
    reported = Counter(node for trace in traces.values() for node in trace)
    assert all(traces.values()), "a forgotten marker keeps its name"
    assert set(kept.nodes()) == set(reported), "a forgotten node keeps its name"
    assert all(list(trace.items()) == twin.in_order(trace) for trace in traces.values())
    assert (store.marker_count, store.node_count) == (len(traces), len(reported))
    assert store.report_count == reported.total() == in_use(store.report_numbers)
    assert {node: store.view("reported")[n] for node, n in kept.node_vocabulary.numbers.items()} == reported
    assert kept.clock() == max((time for trace in traces.values() for time in trace.values()), default=None)


def in_use(pool):
    return pool.highest - pool.count


def check_covers(covers, kept, lists):
    """Returns the gain of each (source, target) that the covers hold."""
    markers, nodes = kept.marker_vocabulary.names, kept.node_vocabulary.names
    reports, members = kept.store.view("reports"), covers.members.view("rows")
    unexplained = {key for key, sources in lists.items() if sources}

    def held(head, holder):
        """The candidates of each report in a holder's list."""
        numbers = chain(members, head)
        assert all(members[number]["holder"] == holder for number in numbers)
        keys = [(markers[reports[number]["marker"]], nodes[reports[number]["node"]]) for number in numbers]
        for key in keys:
            unexplained.remove(key)
        return [lists[key] for key in keys]

    edges = {}
    for name, target in kept.node_vocabulary.numbers.items():
        sequence = check_sequence(covers.steps, target, nodes, held)
        tallied = check_tallies(covers.tallies, target, nodes, held)
        assert not (sequence and tallied)
        edges |= {(source, name): gain for source, gain in (sequence | tallied).items()}
    assert not unexplained
    targets = covers.tallies.view("targets")
    assert in_use(covers.tallies.pair_numbers) == covers.tallies.pair_index.count == targets["pairs"].sum()
    assert covers.steps.broken.count == covers.tallies.suspects.count == covers.journal.change_count == 0
    pairs, square = covers.tallies.view("pairs"), covers.tallies.view("square")
    near = (pairs["length"] > 0) & (pairs["source"] < _SIDE) & (pairs["target"] < _SIDE)
    assert (square[pairs["target"][near] * _SIDE + pairs["source"][near]] == near.nonzero()[0]).all()
    assert (square > 0).sum() == near.sum()
    return edges


def check_sequence(state, target, nodes, held):
    rows = state.view("steps")
    steps = [
        (rows[n], held(rows[n]["member"], n)) for n in chain(rows, state.view("sequences")[target]["first"])
    ]
    for at, (step, own) in enumerate(steps):
        source, gain = nodes[step["source"]], step["gain"]
        assert gain == len(own) > 0
        assert all(source in sources for sources in own)
        rivals = Counter(rival for _, later in steps[at:] for sources in later for rival in sources)
        assert rivals.pop(source) == gain
        assert step["slack"] >= 0
        if gain > 1:
            assert all(count + step["slack"] + (rival < source) <= gain for rival, count in rivals.items())
    return {nodes[step["source"]]: step["gain"] for step, _ in steps}


def check_tallies(state, target, nodes, held):
    pairs, groups, cells = state.view("pairs"), state.view("groups"), state.view("cells")
    node, members = state.view("targets")[target], state.members.view("rows")
    numbers = ((pairs["length"] > 0) & (pairs["target"] == target)).nonzero()[0].tolist()
    listed = chain(pairs, node["first_heavy"])
    assert sorted(listed) == [number for number in numbers if pairs[number]["heavy"]]
    assert (node["pairs"], node["heavy_pairs"]) == (len(numbers), len(listed))
    heavy = {nodes[pairs[number]["source"]] for number in listed}
    expected, found, gains = Counter(), Counter(), {}
    for number in numbers:
        pair, source = pairs[number], nodes[pairs[number]["source"]]
        for group in chain(groups, pair["first_group"]):
            own = held(groups[group]["member"], group)
            assert (groups[group]["owner"], groups[group]["weight"]) == (number, len(own))
            assert len({sources & heavy for sources in own}) == 1
            gains[source] = gains.get(source, 0) + len(own)
            for report, sources in zip(chain(members, groups[group]["member"]), own, strict=True):
                assert source in sources
                expected.update((rival, number if rival in heavy else report) for rival in sources)
        own_cells = cells[pair["start"] : pair["start"] + pair["length"]]
        assert pair["floor"] == pair["offered"] == pair["peak"] == 0
        assert pair["gain"] == gains.get(source, 0)
        assert pair["total"] == own_cells["reports"].sum() > 0
        assert pair["heavy"] or pair["total"] <= state.most_light
        found.update({(source, key): count for key, count in own_cells.tolist()})
    assert dict(found) == dict(expected)
    return gains


def check_ledger(ledger, nodes, edges):
    length, entries = ledger.length, ledger.view("entries")
    gains = length.view("gains")[: length.gain_count].tolist()
    assert gains == sorted(set(edges.values()), reverse=True)
    listed = {
        (nodes[entries[number]["source"]], nodes[entries[number]["target"]]): gain
        for gain in gains
        for number in chain(entries, length.view("levels")[gain]["first_edge"])
    }
    assert listed == edges
    assert in_use(ledger.entry_numbers) == ledger.index.count == len(edges)
    assert ledger.edge_count == sum(gain >= length.threshold > 0 for gain in edges.values())
