"""The accuracy table, and the page that holds it."""

import sys

import pytest

from benchmarks import accuracy, cases, peers, worlds
from netcover.core import reconstruct
from tests.guides import follow

REPORTS = [("m", "B", 2.0), ("m", "A", 1.0), ("m", "B", 3.0), ("n", "C", 0.5)]


def stand_in(folder, expected, output, text):
    """A program that insists on this cascade file, and writes this answer."""
    program = folder / "peer"
    program.write_text(
        f"#!{sys.executable}\n"
        f"assert open('cascades.txt').read() == {expected!r}\n"
        f"open({output!r}, 'wb').write({text!r})\n"
    )
    program.chmod(0o755)
    return program


def test_netinf_gets_numbered_traces_and_its_edges_get_their_names_back(tmp_path):
    cascades = "0,0\n1,1\n2,2\n\n0,0.500000\n1,1.000000,2,2.000000\n"
    program = stand_in(tmp_path, cascades, "network.txt", b"0,0\r\n1,1\r\n2,2\r\n\r\n1,2\r\n")
    assert peers.netinf(program, REPORTS, 1).edges == {("A", "B")}


def test_dani_gets_semicolons_and_its_ranking_is_cut(tmp_path):
    cascades = "0,0\n1,1\n2,2\n\n0,0.500000\n1,1.000000;2,2.000000\n"
    program = stand_in(tmp_path, cascades, "ranking.txt", b"1\t2\t0.9\n0\t1\t0.1\n")
    assert peers.dani(program, REPORTS, 1).edges == {("A", "B")}


def test_a_written_case_scores_as_it_does_when_generated(tmp_path, monkeypatch, capsys):
    case = worlds.WORLDS["paper-few"].case(1)
    worlds.write(case, tmp_path / "mine")
    assert cases.truth(cases.find("mine", [tmp_path])) == set(case.truth)
    monkeypatch.setattr(sys, "argv", ["accuracy", "paper-few", "mine", "--seeds=1", f"--cases={tmp_path}"])
    accuracy.main()
    header, _, generated, written, mean = (
        line.split("|")[2:-1] for line in capsys.readouterr().out.splitlines()
    )
    assert header == [" `cover` ", " `mdl` ", " `timed` "]
    assert generated == written == mean
    assert float(mean[2]) > float(mean[1]) > 0.7


def test_a_case_without_a_network_is_scored_by_its_false_edges(tmp_path, monkeypatch, capsys):
    case = worlds.Speeds(20, 0, 300, 0.2).case(1)
    worlds.write(case, tmp_path / "noise")
    monkeypatch.setattr(sys, "argv", ["accuracy", "noise", f"--cases={tmp_path}"])
    accuracy.main()
    header, _, row = (line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines())
    assert header == ["false edges", "`cover`", "`mdl`", "`timed`"]
    assert row[:2] == ["noise", str(len(reconstruct(case.reports, "cover").edges))]
    assert int(row[1]) > 50 > 5 > int(row[3])


def test_each_simple_rule_finds_its_own_shape():
    reports = [(f"m{marker}", node, time) for marker in range(3) for time, node in enumerate("ABC")]
    chain, star = {("A", "B"), ("B", "C")}, {("A", "B"), ("A", "C")}
    assert accuracy.commonest(-1, reports, chain) == accuracy.always_before(reports, chain) == 1
    assert accuracy.commonest(0, reports, star) == 1 > accuracy.always_before(reports, star)


def test_a_missing_case_says_how_to_supply_it(tmp_path):
    with pytest.raises(SystemExit, match="--cases DIR"):
        cases.find("absent", [tmp_path])


def test_the_timed_page_runs_as_written(tmp_path):
    assert follow("docs/timed.md", tmp_path)
