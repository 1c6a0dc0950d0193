"""`/health` and `/metrics`. They give totals alone, never a user's name or a job's id."""

import json
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING

from wsgram.model.states import State
from wsgram.version import __version__
from wsgram_service.core import Core
from wsgram_service.soap.application import SoapApplication

if TYPE_CHECKING:
    from prometheus_client import CollectorRegistry, Metric


class Monitoring:
    def __init__(self, core: Core, soap: SoapApplication) -> None:
        self._core = core
        self._soap = soap

    def health(self) -> tuple[int, str, bytes]:
        return self._health(self._core.health.own())

    async def examined_health(self) -> tuple[int, str, bytes]:
        return self._health(await self._core.health.of_all())

    def _health(self, troubles: dict[str, str]) -> tuple[int, str, bytes]:
        """Status 503 means that it takes no new jobs."""
        core = self._core
        store = core.health.store
        status = "failing" if store else "draining" if core.creator.draining else "degraded" if troubles else "ok"
        report = {"status": status, "version": __version__, "store": store or "ok", "troubles": troubles}
        return 503 if store or core.creator.draining else 200, "application/json", json.dumps(report).encode() + b"\n"

    def metrics(self) -> tuple[int, str, bytes]:
        from prometheus_client import generate_latest

        return 200, "text/plain; version=0.0.4; charset=utf-8", generate_latest(self._registry)

    @cached_property
    def _registry(self) -> "CollectorRegistry":
        from prometheus_client import CollectorRegistry, ProcessCollector

        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(self)
        return registry

    def collect(self) -> Iterator["Metric"]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

        core = self._core
        live = GaugeMetricFamily("wsgram_jobs", "Unfinished jobs.", labels=["manager", "state"])
        # A remote sub-job's manager is a user's text.
        known = set(core.managers.offered)
        counts = Counter(
            (job.manager if job.manager in known else "other", job.state) for job in core.table.live.values()
        )
        for labels, count in counts.items():
            live.add_metric(labels, count)
        ended = CounterMetricFamily("wsgram_jobs_ended", "Jobs that have ended.", labels=["state"])
        for state in (State.DONE, State.FAILED):
            ended.add_metric([state], core.counts[state])
        requests = CounterMetricFamily("wsgram_requests", "SOAP requests.", labels=["operation", "result"])
        for names, count in self._soap.counts.items():
            requests.add_metric(names, count)
        notified = CounterMetricFamily("wsgram_notifications", "Attempts to notify.", labels=["result"])
        notified.add_metric(["delivered"], core.courier.delivered)
        notified.add_metric(["failed"], core.courier.failed)
        yield from (live, ended, requests, notified)
        yield CounterMetricFamily("wsgram_jobs_accepted", "Jobs that have been created.", core.counts["created"])
        yield CounterMetricFamily("wsgram_store_failures", "Commits that failed.", core.table.failures)
        yield GaugeMetricFamily("wsgram_long_polls", "Requests that wait for a change.", core.waits.count)
        yield GaugeMetricFamily("wsgram_draining", "1 while new jobs are refused.", int(core.creator.draining))
        links = core.agents.links.values()
        yield GaugeMetricFamily("wsgram_agents", "Connected agents.", sum(bool(link.welcome) for link in links))
        yield GaugeMetricFamily(
            "wsgram_agents_failing", "Agents that cannot start.", sum(bool(x.problem) for x in links)
        )
