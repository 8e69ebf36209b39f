"""What a user's class says in its `AlgorithmSpec`."""

import runpy

import pytest

import dowsn
from dowsn.scenario.resolve import resolve

SOURCE = """
import dowsn

class Own:
    spec = dowsn.AlgorithmSpec({})
    def __init__(self, context): self.estimate = [0.0] * len(context.bounds)
    def ask(self): return None
    def tell(self, fitness): pass
    def send(self): return []
    def receive(self, frames): pass
"""


@pytest.fixture(params=["class", "file"])
def resolved(request, tmp_path):
    """Return a function that resolves a scenario whose algorithm has a spec with these arguments."""

    def resolved(arguments, **settings):
        (path := tmp_path / "own.py").write_text(SOURCE.format(arguments))
        algorithm = runpy.run_path(path)["Own"] if request.param == "class" else f"{path}:Own"
        return resolve(
            dowsn.Scenario(objective=sum, bounds=[(0, 1), (0, 1), (2, 2)], algorithm=algorithm, **settings)
        )

    return resolved


def test_the_spec_gives_the_defaults_and_settings_go_before_them(resolved):
    spec = (
        "evaluations=lambda problem: 7 * problem.free_variables, period_s=lambda _, timing: timing.motes / 4"
    )

    usual, given = resolved(spec, nodes=6).scenario, resolved(spec, evaluations=9, period=2).scenario

    assert (usual.evaluations, usual.period) == (14, 1.5)
    assert (given.evaluations, given.period) == (9, 2)


def test_the_period_is_stretched_in_proportion_to_the_payloads(resolved):
    ten, twenty = (resolved(f"payload_bytes=lambda _: [128] * {n}").scenario.period for n in (10, 20))

    assert ten > 0.25
    assert twenty == pytest.approx(2 * ten, abs=0.002)


@pytest.mark.parametrize(
    ("spec", "settings", "refusal"),
    [
        ("formulations=['sums']", {}, "Own minimizes a sum over the motes' readings: give data"),
        ("formulations=['shared']", {"data": [1, 2]}, "every mote can evaluate: leave out data"),
        ("formulations=['sum']", {}, "must list some of 'sums', 'shared'"),
        ("period_s=lambda problem, timing: 0", {}, "from 0.001 to 1,000,000, not 0"),
        ("refuses={'loss': 'needs every frame'}", {"loss": 0.1}, "Own needs every frame"),
        ("refuses={'los': 'needs every frame'}", {}, "unknown setting 'los': did you mean 'loss'"),
        ("check=lambda problem: f'takes 1, not {problem.variables}'", {}, "Own takes 1, not 3"),
        ("evaluations=lambda problem: problem.dim", {}, "`evaluations` in the spec of .*Own failed: Attrib"),
        ("evaluations=lambda problem: -1", {}, "a budget must be"),
        ("payload_bytes=lambda problem: [200]", {}, "a payload's size must be"),
    ],
)
def test_what_the_spec_rules_out_or_gets_wrong_is_refused(resolved, spec, settings, refusal):
    with pytest.raises(dowsn.InputError, match=refusal):
        resolved(spec, **settings)


def test_a_setting_at_its_default_is_not_refused(resolved):
    assert resolved("refuses={'loss': 'needs every frame'}", loss=0).plan.medium.loss == 0


def test_a_file_without_a_spec_is_not_run_by_the_launcher(tmp_path):
    (tmp_path / "own.py").write_text("import a_package_that_only_the_hosts_have\nclass Own: ...\n")

    assert resolve(dowsn.Scenario(algorithm=f"{tmp_path}/own.py:Own")).plan.algorithm == "own:Own"


@pytest.mark.parametrize("spec", ["refuses=['jac']", "formulations='sums'", "evaluations=100"])
def test_a_malformed_spec_in_a_file_is_an_input_error_that_names_the_field(tmp_path, spec):
    (tmp_path / "own.py").write_text(SOURCE.format(spec))

    with pytest.raises(dowsn.InputError, match=f"{spec.partition('=')[0]} must"):
        resolve(dowsn.Scenario(algorithm=f"{tmp_path}/own.py:Own"))
