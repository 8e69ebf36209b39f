"""The outlines that a team's leader sends its members."""

import numpy as np
import pytest

from dowsn_node.algorithms.team import messages
from dowsn_node.algorithms.team.handover import FEWEST_ROUNDS, Handover
from dowsn_node.algorithms.team.search.outlines import Outline, Role


def skewed(dim):
    """A rotated matrix with a condition of 1e12, which float32 could not hold as it is."""
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(dim, dim)))[0]
    return (axes * np.logspace(-60, -48, dim)) @ axes.T


def pass_on(outlines, leader, member, rounds=20, most_frames=30):
    for _ in range(rounds):
        payloads = leader.payloads(outlines, most_frames)
        assert len(payloads) <= most_frames
        for _, body in messages.new_fragments().join((1, each[messages.HEADER.size :]) for each in payloads):
            member.hear(body)
    return member


def test_an_outline_arrives_with_its_exact_centre_and_its_smallest_eigenvalues():
    sent = Outline(np.linspace(0, 1, 12) / 3, skewed(12), 50)
    got = pass_on({Role.EVOLUTION: sent}, Handover(), Handover()).take()[Role.EVOLUTION]
    assert (got.centre == sent.centre).all()
    assert got.population == 50
    assert np.linalg.eigvalsh(got.matrix) == pytest.approx(np.logspace(-60, -48, 12), rel=0.02, abs=0)


def test_a_matrix_that_has_no_room_arrives_as_its_diagonal_or_not_at_all():
    outlines = {Role.DESCENT: Outline(np.zeros(40), skewed(40))}
    got = pass_on(outlines, Handover(), Handover(), most_frames=5).take()[Role.DESCENT]
    assert got.matrix == pytest.approx(np.diag(skewed(40).diagonal()), rel=1e-6, abs=0)
    assert not pass_on(outlines, Handover(), Handover(), most_frames=4).take()


@pytest.mark.parametrize("number", [0.0, np.inf, np.nan])
def test_a_matrix_that_has_collapsed_or_overflowed_is_not_sent(number):
    outlines = {Role.KINKS: Outline(np.zeros(3), np.full((3, 3), number))}
    assert not pass_on(outlines, Handover(), Handover()).take()


def test_a_member_keeps_each_running_method_and_forgets_one_that_has_ended():
    outlines = dict.fromkeys(Role, Outline(np.zeros(3), np.eye(3)))
    leader = Handover()
    assert set(pass_on(outlines, leader, Handover()).take()) == set(Role)
    member = pass_on(outlines, leader, Handover())
    del outlines[Role.DESCENT]
    assert set(pass_on(outlines, leader, member, rounds=FEWEST_ROUNDS).take()) == set(outlines)
