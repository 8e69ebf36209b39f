"""Starts a run's motes on this machine, over ssh or on Dask, or admits motes that are started by hand."""

import contextlib
import dataclasses
import platform
import queue
import socket
import threading
from collections.abc import Callable

import psutil

from dowsn.errors import DowsnError, InputError, MultipleInputErrors, counted
from dowsn.importers.hosts import parse_host, shares
from dowsn.launch import addresses, capacity, dask_cluster, keys, ssh
from dowsn.launch.addresses import Endpoint
from dowsn.launch.dask_cluster import DaskSpawners
from dowsn.launch.restarts import NO_BROKER, Cluster, Restarter
from dowsn.launch.spawners import SpawnerGroup, SpawnerHandle, SpawnerProcess, end_all
from dowsn.scenario.resolve import Resolved
from dowsn.user_code.packing import loaded_here, pack_code
from dowsn_broker.service.auth import ExternalEndpoint
from dowsn_broker.service.messages import (
    BindResult,
    LauncherMessage,
    Listening,
    NewReadings,
    SpawnFailure,
    SpawnRequest,
    Suspend,
)
from dowsn_broker.simulation.checkpoint import Checkpoint, MoteState
from dowsn_broker.simulation.plan import JOIN
from dowsn_node.formulations.evidence import DONE, RUNNING
from dowsn_node.runtime.config import SpawnConfig
from dowsn_node.runtime.connection import BrokerAccess
from dowsn_node.user import log_forwarding, readings
from dowsn_node.user.guards import NO_USER_CODE
from dowsn_node.user.packed import PackedCode

CONNECT_TIMEOUT_S = 20.0  # how long another host gets to reach a broker that is known to be up


class Fleet:
    """All the spawners of one run.

    The scenario's `nodes` run where the scenario says. A sink and the motes of scripted joins always run on
    the broker's machine. Motes on hosts and workers are started again if those go away (see `restarts`).

    Attributes:
        processes_needed: How many mote processes must connect before the run starts.
        loaded_code: The user's objective and algorithm, for a run whose motes are in this process.
        is_remote: Whether the scenario's `nodes` run over ssh, on Dask, or are started by hand.
        opened: The queue on which the launcher puts the broker's result of binding an external endpoint.
    """

    def __init__(
        self,
        resolved: Resolved,
        external: ExternalEndpoint | None,
        latest: Callable[[], Checkpoint],
        tell_user: Callable[[str], None],
    ) -> None:
        """Make an empty fleet. With `external`, the motes are started by hand and connect there.

        `latest` returns the run's newest checkpoint, which at first is the one that it resumes from.
        """
        self.processes_needed = 0
        self.loaded_code = NO_USER_CODE
        self.is_remote = bool(external or resolved.scenario.hosts or resolved.scenario.dask)
        self.opened: queue.SimpleQueue[BindResult] = queue.SimpleQueue()
        self._resolved = resolved
        self._scenario = resolved.scenario
        self._external = external
        self._tell_user = log_forwarding.Receiver(tell_user)
        self._latest = latest
        self._resources = contextlib.ExitStack()
        self._tell_broker: Callable[[LauncherMessage], None] = lambda _: None
        self._local_access = BrokerAccess("", "")
        self._first_local_spawner: SpawnerHandle | None = None
        self._first_remote_spawners: list[tuple[SpawnerHandle, int]] = []  # each with its number of motes
        self._remote_motes = 0
        self._group = SpawnerGroup()
        self._ssh = ssh.SshHosts(self._group, self._scenario.patience, self._tell_user)
        self._dask: DaskSpawners | None = None
        self._restarter = Restarter(
            self._prepare,
            lambda: sum(mote.evaluations for mote in latest().motes),
            self._group.closed,
            self._tell_user,
        )
        self._bind: Endpoint | None = None
        self._access_by_endpoint: dict[Endpoint, BrokerAccess] = {}
        self._bind_lock = threading.Lock()
        self._has_code = bool(resolved.code)
        self._code = resolved.code, resolved.scenario.workdir
        self._packed_by_remote: dict[bool, PackedCode] = {}

    def check(self) -> None:
        """Connect to the hosts and load the user's code. Raise InputError if one cannot run its motes."""
        scenario, plan = self._scenario, self._resolved.plan
        if plan.has_readings_on_nodes and not self._external:
            raise InputError(
                "this run's motes hold their own readings: start it with `dowsn broker`, or give --data FILE"
            )
        if plan.has_readings_on_nodes and any(
            event.kind == JOIN and not self._latest().motes for event in plan.events
        ):
            raise InputError(
                "a scripted join would have no readings: start that mote with `dowsn node --data`"
            )
        extra_motes = bool(plan.sink) + sum(event.kind == JOIN for event in plan.events)
        here = extra_motes + (0 if self.is_remote else len(plan.placements))
        capacity.check(here, len(plan.task.lower), in_process=scenario.in_process)
        if self.is_remote:
            capacity.check_descriptors(extra_motes + len(plan.placements))
        if scenario.bind and not self._external:
            self._bind = addresses.to_bind(scenario.bind)
        self._remote_motes = self._count_remote_motes()
        if scenario.hosts:
            counts = shares([host.count for host in self._resolved.hosts], self._remote_motes)
            self._first_remote_spawners += zip(self._ssh.connect(self._resolved.hosts), counts, strict=True)
        elif scenario.dask:
            cluster = self._resources.enter_context(
                dask_cluster.connected(
                    scenario.dask, scenario.dask_workers, scenario.patience, self._tell_user
                )
            )
            self._dask = DaskSpawners(cluster, self._group, scenario.patience, self._tell_user)
            self._first_remote_spawners = self._dask.spread(self._remote_motes)
        if scenario.in_process:
            self.loaded_code = self._resources.enter_context(
                loaded_here(*self._code, formulation=plan.task.formulation)
            )
            if (given := self._resolved.readings) and not given.path:
                self.loaded_code = self.loaded_code._replace(data=lambda mote: given.by_mote[mote.id])
        elif here and self._has_code:
            self._first_local_spawner = self._new_local_spawner()
        self._load([spawner for spawner, _ in self._first_remote_spawners])

    def boot(self) -> None:
        """Start the local spawner early, if the run needs one, so that it boots while the broker does."""
        if not (self._scenario.in_process or self.is_remote or self._first_local_spawner):
            self._first_local_spawner = self._new_local_spawner()

    def place(self, listening: Listening, token: str, tell: Callable[[LauncherMessage], None]) -> None:
        """Start the first motes, once the broker listens. `tell` sends a message to the broker."""
        self.processes_needed, self._local_access, self._tell_broker = (
            listening.processes_needed,
            BrokerAccess(listening.endpoint, token),
            tell,
        )
        if not self._scenario.in_process:
            self._in_background(token, self._start_first_motes)

    def follow_readings(self, tell: Callable[[LauncherMessage], None]) -> None:
        """Tell the broker of each change to the table of readings, if the run is one that goes on."""
        given = self._resolved.readings
        if given and given.path and self._scenario.forever:
            from dowsn.launch.readings import followed

            def take(packed: dict[str, bytes]) -> None:
                tell(NewReadings({given.ids[name]: each for name, each in packed.items()}))

            self._resources.enter_context(followed(given.path, list(given.ids), take, self._tell_user))

    def add(self, request: SpawnRequest, running: int) -> None:
        """Start the requested motes in the background. `running` is the number that already run."""
        self._in_background(request.token, lambda: self._start_requested_motes(request, running))

    def suspend(self) -> bool:
        """Interrupt a run of motes that were started by hand, and leave them waiting for its resume.

        Return False, and do nothing, if the run has no such motes or its broker is not up.
        """
        if not (self._external and self._local_access.endpoint) or self._group.closed.is_set():
            return False
        self._tell_broker(Suspend())
        return True

    def close(self) -> None:
        """End every spawner with its motes, and disconnect from Dask."""
        self._group.close()
        self.opened.put(BindResult(None, "the run has ended"))
        self._resources.close()

    def _count_remote_motes(self) -> int:
        """Return how many of the first processes run over ssh, on Dask, or are started by hand.

        In a resumed run, these are the scenario's motes that have work left, and the motes that joined from
        elsewhere. A hosts file need not have room for the latter.
        """
        plan, saved = self._resolved.plan, self._latest().motes
        if not (self.is_remote and saved):
            return len(plan.placements) if self.is_remote else 0
        own = {placement.node for placement in plan.placements}
        return sum(
            mote.id in own or (mote.id != plan.sink and not self._scenario.hosts and _ran_elsewhere(mote))
            for mote in saved
            if mote.state == RUNNING or (mote.state == DONE and mote.evaluations < (plan.new_budget or 0))
        )

    def _in_background(self, token: str, work: Callable[[], None]) -> None:
        """Run `work` in a new thread, and report its error to the broker as a `SpawnFailure`.

        The calling thread must stay free, because it delivers the broker messages that `work` waits for.
        """

        def attempt() -> None:
            try:
                work()
            except (DowsnError, OSError) as error:
                self._tell_broker(SpawnFailure(token, str(error)))

        threading.Thread(target=attempt, daemon=True).start()

    def _start_first_motes(self) -> None:
        token, nodes = self._local_access.token, self._remote_motes
        if self._external:
            endpoint = self._open_endpoint(self._external)
            self._tell_user(f"listening on {endpoint} for {counted(nodes, 'mote')} from `dowsn node`")
            if self._external.secret_key is None:
                may = (
                    "join the run and read its solutions"
                    if self._external.secret is None
                    else "control the run"
                )
                self._tell_user(f"without --keys, this machine's other users can {may} too")
        for spawner, motes in self._first_remote_spawners:
            if motes:
                self._start_remote(self._dask or self._ssh, spawner, motes, token)
            else:
                spawner.release()
        if here := self.processes_needed - nodes:
            self._start_local(self._first_local_spawner or self._new_local_spawner(), here, token)

    def _start_requested_motes(self, request: SpawnRequest, running: int) -> None:
        capacity.check_descriptors(running + request.motes)
        cluster: Cluster
        if request.host is not None:
            host = parse_host(request.host)
            listed = next((each for each in self._resolved.hosts if each.name == host.name), host)
            host = dataclasses.replace(listed, user=host.user or listed.user, port=host.port or listed.port)
            cluster, spawners = self._ssh, [(self._ssh.connect([host])[0], request.motes)]
        elif self._dask:
            cluster, spawners = self._dask, self._dask.spread(request.motes)
        else:
            capacity.check(request.motes, len(self._resolved.plan.task.lower), in_process=False)
            self._start_local(self._new_local_spawner(), request.motes, request.token)
            return
        self._load([spawner for spawner, _ in spawners])
        for spawner, motes in spawners:
            self._start_remote(cluster, spawner, motes, request.token)

    def _new_local_spawner(self) -> SpawnerHandle:
        """Start a spawner on this machine, and send it the user's code."""
        self._packed_code(remote=False)  # pack first, so that a missing file starts no process
        spawner = self._group.add(lambda: SpawnerProcess(self._tell_user))
        self._load([spawner])
        return spawner

    def _packed_code(self, remote: bool) -> PackedCode:
        """Return the user's code, packed once for local spawners and once for remote ones."""
        if remote not in self._packed_by_remote:
            code = pack_code(*self._code, remote=remote)._replace(
                formulation=self._resolved.method.formulation
            )
            loggers = log_forwarding.loggers_here() if self._has_code else []
            packed = (self._resolved.plan.readings or {}).values()
            trusted = [readings.digest(each) for each in packed if each.startswith(readings.PICKLE)]
            self._packed_by_remote[remote] = code._replace(loggers=loggers, trusted_readings=trusted)
        return self._packed_by_remote[remote]

    def _load(self, spawners: list[SpawnerHandle]) -> None:
        """Send the user's code to these spawners, and raise InputError if any cannot load it."""
        for spawner in spawners:
            spawner.load(self._packed_code(remote=spawner.name is not None))
        if self._has_code and (
            error_messages := [fault for spawner in spawners if (fault := spawner.load_error())]
        ):
            end_all(spawners)
            raise MultipleInputErrors(*error_messages)

    def _start_local(self, spawner: SpawnerHandle, motes: int, token: str) -> None:
        """Have a spawner on this machine start motes, and notify the broker when that spawner ends."""
        config = SpawnConfig(self._local_access._replace(token=token), motes, self._scenario.patience)
        spawner.start(config, lambda cause: self._tell_broker(SpawnFailure(token, cause)))

    def _start_remote(self, cluster: Cluster, spawner: SpawnerHandle, motes: int, token: str) -> None:
        """Have a spawner on a host or worker start motes, and notify the broker when that spawner ends."""
        access, patience_s = self._access_for(spawner), self._scenario.patience
        if token != self._local_access.token:  # the broker knows the motes of `dowsn add` by their token
            access = access._replace(token=token)
        hint = "; --bind sets the address that hosts are given"
        self._restarter.start(
            cluster,
            spawner,
            SpawnConfig(access, motes, patience_s, connect_timeout_s=min(CONNECT_TIMEOUT_S, patience_s / 2)),
            lambda cause: self._tell_broker(
                SpawnFailure(token, cause + hint if NO_BROKER in cause else cause)
            ),
        )

    def _prepare(self, spawner: SpawnerHandle) -> BrokerAccess:
        """Send the user's code to a remote spawner, and return how its motes reach the broker."""
        self._load([spawner])
        return self._access_for(spawner)

    def _access_for(self, spawner: SpawnerHandle) -> BrokerAccess:
        """Return the endpoint and keys with which a remote spawner's motes reach the broker.

        The broker binds an external endpoint with new keys. Unless the setting `bind` names an address, it
        listens only on the one that this spawner needs.
        """
        bind = self._bind or Endpoint(spawner.home or "0.0.0.0", 0)
        with self._bind_lock:
            if bind not in self._access_by_endpoint:
                new_keys = keys.generate()
                endpoint = self._open_endpoint(new_keys.external._replace(bind=str(bind), secret=None))
                self._access_by_endpoint[bind] = new_keys.mote._replace(endpoint=endpoint)
        access = self._access_by_endpoint[bind]
        if not bind.is_wildcard:
            return access
        port = access.endpoint.rpartition(":")[2]
        return access._replace(endpoint=f"tcp://{spawner.home or socket.gethostname()}:{port}")

    def _open_endpoint(self, external: ExternalEndpoint) -> str:
        """Ask the broker to bind an external endpoint, and return the address that it bound."""
        self._tell_broker(external)
        bound = self.opened.get()
        if bound.endpoint is None:
            raise InputError(bound.error)
        return bound.endpoint


def _ran_elsewhere(mote: MoteState) -> bool:
    """Return whether a saved mote's process was on another host, or has outlived its launcher on this one."""
    return mote.host != platform.node() or psutil.pid_exists(mote.pid or -1)
