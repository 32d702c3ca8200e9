"""The work that no call waits for. Each job has a thread, so a CA that hangs holds up nothing else."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable

from prometheus_client import Gauge

from tvss.errors import TvssError
from tvss_backend import openings, pulse, retention, roaming, tbl
from tvss_backend.backend import Backend
from tvss_backend.ca_link import CaLink
from tvss_server.web import Complaints

# Seconds between rounds. Polling works alike on both databases, across copies and through any pooler.
LISTS_EVERY = 0.1
CA_EVERY = 0.4
CASES_EVERY = 1.0
PEERS_EVERY = 0.5
CONTACTS_EVERY = 1.0
PURGE_EVERY = 5.0
RETRY_AFTER = 1.0


class Workers:
    """Starts the jobs, repeats each for ever, and notes when it last ended well."""

    def __init__(self, backend: Backend, link: CaLink, on_new_view: Callable[[], None]) -> None:
        self._backend = backend
        self._link = link
        self._fared: dict[str, pulse.Task] = {}
        self._on_new_view = on_new_view
        self._announced = backend.view
        self._lists_changed = threading.Event()
        self._ca_tried = threading.Event()
        # Prometheus keeps the label `job` for itself, and stored 0.1.0's as `exported_job`.
        self._succeeded = [
            Gauge(
                f"tvss_backend_{name}_success_timestamp_seconds",
                "When each background task last ended well",
                [label],
                registry=backend.registry,
            )
            for name, label in (("task", "task"), ("job", "exported_job"))
        ]

    def start(self) -> None:
        """Every step is safe to cut short, so the threads simply end with the process."""
        for job in (
            ("lists", self._announce, LISTS_EVERY, threading.Event()),
            ("ca", self._call_ca, CA_EVERY, self._backend.case_opened),
            ("watch", self._watch, CASES_EVERY, self._lists_changed),
            ("peers", self._call_peers, PEERS_EVERY, threading.Event()),
            ("purge", self._purge, PURGE_EVERY, threading.Event()),
            ("contacts", self._backend.contacts.store, CONTACTS_EVERY, threading.Event()),
            ("pulse", self._note_pulse, pulse.EVERY, threading.Event()),
        ):
            threading.Thread(target=self._repeat, args=job, name=job[0], daemon=True).start()

    def _repeat(self, name: str, step: Callable[[], bool], every: float, wake: threading.Event) -> None:
        complaints, succeeded = Complaints(), [gauge.labels(name) for gauge in self._succeeded]
        while True:
            wake.clear()
            try:
                more = step()
            except Exception as error:
                complaints.add(f"job {name}", error)
                cause = str(error) if isinstance(error, TvssError) else "its log says why"
                self._fared[name] = self._fared.get(name, pulse.Task())._replace(error=cause)
                time.sleep(RETRY_AFTER)
                continue
            self._fared[name] = pulse.Task(self._backend.clock())
            for gauge in succeeded:
                gauge.set_to_current_time()
            if not more:
                wake.wait(every)

    def _note_pulse(self) -> bool:
        pulse.note(self._backend, self._fared | {"pulse": pulse.Task(self._backend.clock())})
        return False

    def _announce(self) -> bool:
        if (view := self._backend.refresh()) is not self._announced:
            self._announced = view
            self._lists_changed.set()
            self._on_new_view()
        return False

    def _call_ca(self) -> bool:
        try:
            return self._link.step()
        finally:
            self._ca_tried.set()

    def _call_peers(self) -> bool:
        """It always pauses, or a peer that never stops writing could keep this thread busy."""
        self._check_clock()
        roaming.step(self._backend, self._link)
        return False

    def _check_clock(self) -> None:
        self._ca_tried.wait()
        self._link.check_clock()

    def _purge(self) -> bool:
        self._check_clock()
        return retention.purge(self._backend)

    def _watch(self) -> bool:
        self._check_clock()
        openings.resume_waiting(self._backend)
        return tbl.watch(self._backend)
