"""Sending less: the policies and the clusters, in whole swarms."""

import csv
import io
from collections import Counter

import pytest

from tests.system.harness import essence, mote

# Five variables of a sphere reach 0 within seconds, and the network then has nothing new to say.
QUIET = ("--problem", "sphere", "--dim", 5, "--duration", 120, "--seed", 1)


def table(shell, name):
    return list(csv.DictReader(io.StringIO(shell.dowsn("export", "out", "--table", name).stdout)))


@pytest.mark.parametrize("send", ["trickle", "on-change"])
def test_a_quiet_networks_traffic_falls_and_a_late_joiner_still_gets_the_best(shell, send):
    (shell.cwd / "s.toml").write_text('[[events]]\ntime = 100\nkind = "join"\nalgorithm = "rs"')
    result = shell.json("run", "s.toml", *QUIET, "--layout", "line", "--send", send, "--out", "out")
    per_20_s = Counter(float(row["start_s"]) // 20 for row in table(shell, "frames"))
    periodic = 5 * 20 / 0.25
    assert per_20_s[4] <= periodic / (40 if send == "trickle" else 15) < per_20_s[0] / 2
    assert mote(result, 6)["fitness"] == result["best"]["fitness"] == 0
    (adoption,) = [row for row in table(shell, "adoptions") if row["node"] == "6"]
    assert float(adoption["time_s"]) < (103 if send == "trickle" else 106)
    assert essence(shell.json("run", "out", "--in-process")) == essence(result)


def test_clusters_talk_among_themselves_and_through_their_slower_heads(shell):
    shell.dowsn("run", "--layout", "clusters", "--nodes", 14, "--duration", 20, "--seed", 1, "--out", "out")
    heard = {(int(row["sender"]), int(row["receiver"])) for row in table(shell, "receptions")}
    within = {(a, b) for a in range(1, 15) for b in range(1, 15) if a != b and (a - 1) // 5 == (b - 1) // 5}
    assert heard == within | {(1, 6), (6, 1), (6, 11), (11, 6)}
    sent = Counter(int(row["sender"]) for row in table(shell, "frames"))
    assert all(count == pytest.approx(20 if node % 5 == 1 else 80, abs=3) for node, count in sent.items())
    assert any({row["node"], row["source"]} == {"1", "6"} for row in table(shell, "adoptions"))
