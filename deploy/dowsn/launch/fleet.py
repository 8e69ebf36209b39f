"""Where a run's motes are started: here, on other hosts, or by hand."""

import dataclasses
import queue
import socket
import threading
from collections.abc import Callable
from typing import Any

from dowsn.errors import DowsnError, FaultsError, InputError
from dowsn.hosts import addresses, cluster, keys, ssh
from dowsn.hosts.addresses import Endpoint
from dowsn.hosts.listing import parse_host, shares
from dowsn.launch import capacity
from dowsn.launch.spawners import Site, Spawner, end_all
from dowsn.scenario.resolve import Resolved
from dowsn.scenario.user_code import load_here, packed
from dowsn_broker.door import Door
from dowsn_broker.notices import Failure, Listening, Opened, Request, Spawn
from dowsn_broker.plan import JOIN
from dowsn_node.link import Access
from dowsn_node.spawner import Order
from dowsn_node.user.code import Code
from dowsn_node.user.guards import NOTHING

REACH_S = 20.0  # for a host to reach a broker that is known to be up


class Fleet:
    """The scenario's `nodes` go where it says. A sink and scripted joiners run beside the broker."""

    def __init__(self, resolved: Resolved, door: Door | None, say: Callable[[str], None]) -> None:
        """With a `door`, the motes are started by hand and come in by it."""
        self.seats = 0
        self.supplied = NOTHING
        self.elsewhere = bool(door or resolved.scenario.hosts or resolved.scenario.dask)
        self.opened: queue.SimpleQueue[Opened] = queue.SimpleQueue()
        self._resolved = resolved
        self._scenario = resolved.scenario
        self._door = door
        self._say = say
        self._tell: Callable[[Request], None] = lambda _: None
        self._local = Access("", "")
        self._first: Site | None = None
        self._afar: list[Site] = []
        self._sites: list[Site] = []
        self._client: Any = None
        self._bind: Endpoint | None = None
        self._doors: dict[Endpoint, Access] = {}
        self._opening = threading.Lock()
        self._changing = threading.Lock()
        self._closed = False
        self._has_code = resolved.objective is not None or resolved.algorithm is not None
        self._code: dict[bool, Code] = {}

    def check(self) -> None:
        """Raises InputError unless every place is fit for its motes."""
        scenario, plan = self._scenario, self._resolved.plan
        extras = bool(plan.sink) + sum(event.kind == JOIN for event in plan.events)
        here = extras + (0 if self.elsewhere else len(plan.spots))
        capacity.check(here, len(plan.task.lower), in_process=scenario.in_process)
        if self.elsewhere:
            capacity.check_descriptors(extras + len(plan.spots))
        if scenario.bind and not self._door:
            self._bind = addresses.to_bind(scenario.bind)
        if scenario.hosts:
            self._afar += ssh.connect(self._resolved.hosts, scenario.patience, self._say)
        elif scenario.dask:
            client = self._client = cluster.client_for(scenario.dask, scenario.patience, self._say)
            self._afar += [
                cluster.WorkerSpawner(client, name, scenario.patience, self._say)
                for name in sorted(client.nthreads())
            ]
        self._sites += self._afar
        if scenario.in_process:
            self.supplied = load_here(self._resolved.objective, self._resolved.algorithm)
        elif here and self._has_code:
            self._first = self._spawner()
        if self._afar:
            self._load(self._afar)

    def boot(self) -> None:
        if not (self._scenario.in_process or self.elsewhere or self._first):
            self._first = self._spawner()

    def place(self, listening: Listening, token: str, tell: Callable[[Request], None]) -> None:
        """Starts the first motes. `tell` reaches the broker."""
        self.seats, self._local, self._tell = listening.seats, Access(listening.endpoint, token), tell
        if not self._scenario.in_process:
            self._in_background(token, self._place)

    def add(self, request: Spawn, running: int) -> None:
        self._in_background(request.token, lambda: self._add(request, running))

    def close(self) -> None:
        with self._changing:
            self._closed = True
        self.opened.put(Opened(None, "the run has ended"))
        end_all(self._sites)
        if self._client:
            self._client.close()

    def _in_background(self, token: str, work: Callable[[], None]) -> None:
        """The caller's thread must stay free to bring the broker's answers."""

        def attempt() -> None:
            try:
                work()
            except (DowsnError, OSError) as error:
                self._tell(Failure(token, str(error)))

        threading.Thread(target=attempt, daemon=True).start()

    def _place(self) -> None:
        token, nodes = self._local.token, min(self.seats, len(self._resolved.plan.spots))
        here = self.seats - nodes if self.elsewhere else self.seats
        if self._door:
            endpoint = self._open(self._door)
            self._say(f"listening on {endpoint} for {nodes} mote{'s' * (nodes != 1)} from `dowsn node`")
        elif self._afar:
            counts = [host.count for host in self._resolved.hosts] or [None] * len(self._afar)
            for site, motes in zip(self._afar, shares(counts, nodes), strict=True):
                if motes:
                    self._start(site, self._access_for(site), motes, token)
                else:
                    site.release()
        if here:
            self._start(self._first or self._spawner(), self._local, here, token)

    def _add(self, request: Spawn, running: int) -> None:
        capacity.check_descriptors(running + request.motes)
        if request.host is None:
            capacity.check(request.motes, len(self._resolved.plan.task.lower), in_process=False)
            site, access = self._spawner(), self._local
        else:
            host = parse_host(request.host)
            listed = next((each for each in self._resolved.hosts if each.name == host.name), host)
            host = dataclasses.replace(listed, user=host.user or listed.user, port=host.port or listed.port)
            site = self._keep(*ssh.connect([host], self._scenario.patience, self._say))
            self._load([site])
            access = self._access_for(site)
        self._start(site, access._replace(token=request.token), request.motes, request.token)

    def _spawner(self) -> Site:
        self._packed(afar=False)  # a missing file starts nothing
        site = self._keep(Spawner(self._say))
        self._load([site])
        return site

    def _packed(self, afar: bool) -> Code:
        if afar not in self._code:
            self._code[afar] = packed(self._resolved.objective, self._resolved.algorithm, afar=afar)
        return self._code[afar]

    def _load(self, sites: list[Site]) -> None:
        for site in sites:
            site.load(self._packed(afar=site.name is not None))
        if self._has_code and (faults := [fault for site in sites if (fault := site.fault())]):
            raise FaultsError(*faults)

    def _start(self, site: Site, access: Access, motes: int, token: str) -> None:
        patience_s = self._scenario.patience
        reach_s = min(REACH_S, patience_s / 2) if site.name else None
        cure = "; --bind sets the address that hosts are given" if site.name else ""
        site.start(
            Order(access, motes, patience_s, reach_s=reach_s),
            lambda cause: self._tell(Failure(token, cause + cure * ("no broker answered" in cause))),
        )

    def _keep(self, site: Site) -> Site:
        with self._changing:
            if self._closed:
                end_all([site])
                raise InputError("the run has ended")
            end_all(ended := [each for each in self._sites if each.ended])
            self._sites = [each for each in self._sites if each not in ended] + [site]
        return site

    def _access_for(self, site: Site) -> Access:
        """Through a door with fresh keys, on the one address that the site needs unless `bind` names one."""
        bind = self._bind or Endpoint(site.home or "0.0.0.0", 0)
        with self._opening:
            if bind not in self._doors:
                fresh = keys.generate()
                endpoint = self._open(fresh.door._replace(bind=str(bind), secret=None))
                self._doors[bind] = fresh.mote._replace(endpoint=endpoint)
        access = self._doors[bind]
        if not bind.is_wildcard:
            return access
        port = access.endpoint.rpartition(":")[2]
        return access._replace(endpoint=f"tcp://{site.home or socket.gethostname()}:{port}")

    def _open(self, door: Door) -> str:
        self._tell(door)
        answer = self.opened.get()
        if answer.endpoint is None:
            raise InputError(answer.error)
        return answer.endpoint
