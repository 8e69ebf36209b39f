"""One run of a study. Its motes and network are simulated inside the calling worker process."""

import contextlib
import dataclasses
import threading
import time
import traceback

import msgspec

from dowsn.errors import DowsnError
from dowsn.result import result_of, view_of_result
from dowsn.result.outcome import warnings_of
from dowsn.scenario.resolve import resolve
from dowsn.scenario.settings import from_table
from dowsn.study.metrics import Measures, measures_of
from dowsn.study.sampling import Curve, simulate
from dowsn.support.text import parse_toml
from dowsn_broker.service.local_motes import LocalMotes, as_in_processes
from dowsn_broker.simulation.network import Network
from dowsn_node.formulations.evidence import NO_SOLUTION
from dowsn_node.user import cleanup, loading
from dowsn_node.user.guards import UserError
from dowsn_node.user.packed import PackedCode

# The global random generators are shared by a whole process, and a Dask worker has several threads.
_ONE_AT_A_TIME = threading.Lock()


class Outcome(msgspec.Struct, frozen=True):
    """The stored result of one run of a study: either its measures and curve, or its error."""

    configuration: int
    seed: int
    error: str | None = None
    measures: Measures | None = None
    curve: Curve = []
    """Samples of (time in s, network fitness, mean energy per mote in mJ).

    They are evenly spaced, and reach the run's end. A run that lasts longer than expected has them thinned.
    """
    cost_s: float = 0.0
    """The CPU time that simulating the run took."""
    caution: str | None = None
    """The warnings of the run's summary, and what a comparison of its values must know."""
    batteries: Curve = []
    """With batteries, samples of (time in s, motes alive, mean share of the charge that is left)."""
    violation: float | None = None
    """For a run that failed only in that it found no feasible point, the least violation."""


def run(configuration: int, text: str, seed: int, code: PackedCode) -> Outcome:
    """Run the scenario in the TOML `text` with one seed. A failure is returned in the outcome, not raised."""
    with _ONE_AT_A_TIME, contextlib.ExitStack() as stack:
        began_s = time.thread_time()
        try:
            loaded_code = stack.enter_context(loading.loaded(code, afresh=True))
            plan = resolve(
                dataclasses.replace(from_table(parse_toml(text)), seed=seed), loaded_code.algorithm
            ).plan
            if not code.is_empty:
                stack.callback(cleanup.flush_files)
            stack.enter_context(as_in_processes(plan, loaded_code))
            network = Network(plan)
            curve, batteries = simulate(network, LocalMotes(network, loaded_code))
            result = result_of(network.checkpoint())
        except (DowsnError, UserError) as error:
            return Outcome(configuration, seed, str(error))
        except Exception:
            return Outcome(configuration, seed, traceback.format_exc())
        if result.error:  # as for `dowsn run`, a run that has no answer need not have failed
            violation = result.constr_violation if result.error.startswith(NO_SOLUTION) else None
            return Outcome(configuration, seed, result.error, violation=violation)
        view = view_of_result(result)
        lack = [view.verdict.lack] if view.verdict.value is None else []
        return Outcome(
            configuration,
            seed,
            None,
            measures_of(result),
            curve,
            time.thread_time() - began_s,
            "; ".join([*lack, *view.caveats(), *warnings_of(result)]) or None,
            batteries,
        )
