"""The ranking of points, scipy's forms of constraints, and what a mote tells its algorithm and its radio."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from dowsn_node.mote import Mote
from dowsn_node.numerics.arithmetic import FLOAT64
from dowsn_node.numerics.log_scale import LogVariable
from dowsn_node.numerics.ranking import Goal, Score
from dowsn_node.sharing import packets
from dowsn_node.user.constraints import as_constraints
from dowsn_node.user.guards import LoadedCode, UserError
from tests.dowsn_node.helpers import assignment

INF = math.inf
values = st.floats(allow_nan=False, allow_infinity=False)


@given(values, values, st.floats(0, 1e-6), st.floats(1e-6, 1e200, exclude_min=True), st.floats(1.001, 1e6))
def test_every_feasible_point_ranks_before_every_infeasible_one(a, b, small, large, factor):
    assert Score(a, small) < Score(b, large) < Score(a, large * factor) < INF
    assert Score(min(a, b), small) <= Score(max(a, b), 0.0)


def test_only_a_feasible_point_reaches_a_target():
    assert Goal().reaches(1, 1, 1e-6)
    assert not Goal().reaches(1, -5, 2e-6)
    assert not Goal().reaches(1, 2, None)
    assert Goal(maximize=True).reaches(1, 2, None)
    assert not Goal(maximize=True).reaches(1, 0, None)


@given(st.floats(1e-300, 1e300), st.floats(1e-300, 1e300), st.floats(0, 1))
def test_a_logarithm_keeps_the_bounds_and_finds_its_way_back(a, b, share):
    low, high = sorted((a, b))
    variable = LogVariable(low, high, is_whole=False)
    value = variable.value(variable.lower + share * (variable.upper - variable.lower))
    assert low <= value <= high == variable.value(variable.upper)
    assert variable.value(LogVariable(low, high, is_whole=False).coordinate(value)) == value


@pytest.mark.parametrize(
    ("constraints", "expected", "equalities"),
    [
        (lambda x: x[0] - 1, [2], [False]),
        (lambda x: (x[:1], np.float32(2), [x[1]]), [3, 2, 4], [False] * 3),
        ({"type": "ineq", "fun": lambda x, a: x - a, "args": (1,)}, [-2, -3], [False] * 2),
        ({"type": "EQ", "fun": sum, "jac": None}, [7], [True]),
        (NonlinearConstraint(lambda x: x, [3, 5], [3, 9]), [0, 1, -5], [True, False, False]),
        (NonlinearConstraint(lambda x: x, -INF, INF), [], []),
        (NonlinearConstraint(lambda x: INF, 0, INF), [-1e100], [False]),
        (LinearConstraint([[1, 1], [1, -1]], ub=[5, 0]), [2, -1], [False] * 2),
        ([LinearConstraint(sparse.csr_array([[0, 2]]), 1), Bounds(-INF, 3.5)], [-7, -0.5, 0.5], [False] * 3),
    ],
)
def test_each_of_scipys_forms_becomes_values_that_are_at_most_zero(constraints, expected, equalities):
    assert as_constraints(constraints)(np.array([3.0, 4.0]))[:2] == (expected, equalities)


@pytest.mark.parametrize("answer", [math.nan, [0, INF], np.ma.array([1, 2], mask=[0, 1])])
def test_constraints_without_a_number_give_no_values(answer):
    assert as_constraints(lambda x: answer)(np.zeros(2)) is None


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        (lambda x: x[0] < 1, "write a <= b as a - b"),
        (lambda x: x < 1, "returned True"),
        (lambda x: None, "must return numbers, and returned None"),
        (lambda x: [1j], "must return numbers"),
        ([sum, NonlinearConstraint(lambda x: x, 0, [1, 2, 3])], r"constraints\[1\] returned 2 values for 3"),
        (NonlinearConstraint(sum, 2, 1), "can never hold"),
        ({"type": "le", "fun": sum}, "'eq' or 'ineq'"),
        ({"type": "eq", "func": sum}, "the key 'func'"),
        ([sum, 3], r"constraints\[1\] must be a function"),
    ],
)
def test_a_mistake_in_the_constraints_is_named(constraints, words):
    with pytest.raises(UserError, match=words):
        as_constraints(constraints)(np.zeros(2))


def mote_with(constraints, algorithm=None, dim=2, **changes):
    settings = {"objective": "f", "arithmetic": "float64", "goal": Goal(True, True), "dim": dim}
    settings["algorithm"] = "own" if algorithm else "rs"
    return Mote(assignment(**settings | changes), LoadedCode(sum, algorithm, constraints=constraints))


def frames(x, value, violation):
    return [(2, each) for each in packets.encode(x, Score(value, violation), 1, FLOAT64)]


def test_an_algorithm_that_takes_the_constraints_gets_their_values_and_the_plain_fitness():
    calls = []

    class Spy:
        def __init__(self, context):
            self.context, self.points = context, iter([[1.5, 1.0], [-1.0, 0.0]])

        def ask(self):
            return next(self.points)

        def tell_constraints(self, values):
            calls.append((values, list(self.context.equalities)))

        def tell(self, fitness):
            calls.append(fitness)

        def adopt(self, x, fitness):
            calls.append((x, fitness))

    equality = {"type": "eq", "fun": lambda x: x[1] if x[0] > 0 else math.nan}
    mote = mote_with([lambda x: x[0] - 1, equality], Spy)
    for _ in range(2):
        mote.tell(mote.objective(mote.ask()), 0)
    mote.hear(frames([0.0, 0.5], -0.5, 0.5), 0)
    mote.hear(frames([0.25, 0.0], -0.25, 0.0), 0)
    assert calls == [
        ([0.5, 1.0], [False, True]),
        -2.5,
        ([INF, INF], [False, True]),
        INF,
        ([0.25, 0.0], -0.25),
    ]
    assert [(each.fitness, each.violation) for each in mote.report(0).log] == [
        (2.5, 1),
        (0.5, 0.5),
        (0.25, 0),
    ]


@pytest.mark.parametrize("dim", [2, 14, 40])
def test_a_mote_adopts_by_feasibility_first_and_passes_the_violation_on(dim):
    mote, x = mote_with(lambda x: 5.0, dim=dim), [0.0] * dim
    offers = [(0.0, 3.0), (-9.0, 4.0), (9.0, 2.0), (7.0, 1e-6), (-9.0, 2e-6), (-9.0, math.nan), (6.0, 1e-7)]
    for value, violation in offers:
        mote.hear(frames(x, value, violation), 0)
    report = mote.report(0)
    assert [(each.fitness, each.violation) for each in report.log] == [
        (0, 3),
        (-9, 2),
        (-7, 1e-6),
        (-6, 1e-7),
    ]
    other = mote_with(lambda x: 5.0, dim=dim)
    other.hear([(1, each) for each in report.frames], 0)
    assert (other.best.x, other.best.fitness.value, other.best.fitness.violation) == (x, 6.0, 1e-7)


def test_an_estimate_reaches_the_broker_in_the_users_units():
    class Fixed:
        estimate = (math.log(50), 0.5)
        ask = tell = send = receive = __init__ = lambda *_: None

    mote = mote_with(None, Fixed, goal=Goal(), lower=[1.0, 0.0], upper=[100.0, 1.0], log_scale=[0])
    assert FLOAT64.unpack(mote.report(0).answer.estimate) == pytest.approx([50, 0.5])
