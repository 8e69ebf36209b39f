import shlex

import pytest

import dowsn
from dowsn.importers.hosts import Host, read_hosts, shares
from dowsn.launch import ssh
from dowsn.scenario.resolve import resolve


def hosts(tmp_path, text, encoding="utf-8"):
    (tmp_path / "hosts").write_bytes(text.encode(encoding))
    return read_hosts(tmp_path / "hosts")


@pytest.mark.parametrize(
    ("line", "host"),
    [
        ("a", Host("a")),
        ("me@a.example.org:2222 4 # four", Host("a.example.org", "me", 2222, 4)),
        ("a SLOTS = 4 max-slots=8", Host("a", count=4)),
        ("a;4", Host("a", count=4)),
        ("[fd00::1]:22", Host("fd00::1", port=22)),
        ("me@fd00::1 2", Host("fd00::1", "me", count=2)),
        ("a python='/my env/python'", Host("a", python="/my env/python")),
    ],
)
def test_a_line_names_a_host(tmp_path, line, host):
    assert hosts(tmp_path, f"# lab\r\n\r\n{line}\r\n", "utf-16") == [host]


def test_a_repeated_host_gets_one_mote_for_each_line(tmp_path):
    assert hosts(tmp_path, "a\na\nb 2\na\nc 0\n") == [Host("a", count=3), Host("b", count=2)]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("-oProxyCommand=x", "not a host"),
        ("a$(x)", "not a host"),
        ("-l@a", "not a host"),
        ("a:99999", "port"),
        ("a b", "one host a line"),
        ("a -1", "count"),
        ("a 1.5", "count"),
        ("a slot=2", "did you mean 'slots'"),
        ("a 2 slots=3", "twice"),
        ("a python='x", "quotation"),
    ],
)
def test_an_invalid_line_is_refused_with_its_number(tmp_path, line, cause):
    with pytest.raises(dowsn.InputError, match=f"hosts: line 2: .*{cause}"):
        hosts(tmp_path, f"fine\n{line}\n")


def test_hosts_with_a_count_fill_first_and_the_others_share_the_rest():
    assert shares([3, None, None], 10) == [3, 4, 3]
    assert shares([4, 4, None], 5) == [3, 2, 0]


def test_the_counts_give_the_number_of_motes_and_bound_it(tmp_path):
    hosts(tmp_path, "a 2\nb 7\n")
    (tmp_path / "scenario.toml").write_text('hosts = "hosts"')
    assert resolve(dowsn.Scenario.load(tmp_path / "scenario.toml")).scenario.nodes == 9
    with pytest.raises(dowsn.InputError, match="room for 9 of 10"):
        resolve(dowsn.Scenario(hosts=tmp_path / "hosts", nodes=10))


def test_a_path_reaches_the_remote_shell_as_one_word():
    *_, dashes, name, remote = ssh._command(Host("a"), 60, "script", "/it's $(here); x")
    assert (dashes, name) == ("--", "a")
    assert shlex.split(remote)[-1] == "/it's $(here); x"


@pytest.mark.parametrize(
    ("line", "names"),
    [
        ("cn[008-010]", "cn008 cn009 cn010"),
        ("cn[9-10,3],gpu1,gpu4", "cn9 cn10 cn3 gpu1 gpu4"),
        ("me@r[1-2]n[1,3].hpc", "me@r1n1.hpc me@r1n3.hpc me@r2n1.hpc me@r2n3.hpc"),
        ("cn7", "cn7"),
        ("login,cn[1-2],fat", "login cn1 cn2 fat"),
        ("alpha,beta", "alpha beta"),
    ],
)
def test_slurm_ranges_are_expanded_and_each_host_gets_the_count(tmp_path, line, names):
    for separator in " ,":
        listed = hosts(tmp_path, f"{line}{separator}2\n")
        assert [(str(host), host.count) for host in listed] == [(name, 2) for name in names.split()]


@pytest.mark.parametrize(
    ("line", "cause"), [("n[5-2]", "backwards"), ("n[1-999]x[1-999999999]", "1,000 hosts")]
)
def test_an_impossible_range_is_refused(tmp_path, line, cause):
    with pytest.raises(dowsn.InputError, match=f"line 1: .*{cause}"):
        hosts(tmp_path, line)


def test_a_port_that_may_be_mpichs_count_gets_a_caution(load):
    assert "line 2: in b:16, 16 is taken as the ssh port" in (cautions := load(hosts="a\nb:16\n").cautions)
    assert cautions.endswith("write a count as `b 16`")
    assert not load(hosts="a:22\nb:2222\nc:16 2\n").cautions
