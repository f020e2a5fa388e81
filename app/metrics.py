"""Prometheus metrics. No label ever holds a caller's text."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 100, 300)
_REASONS = ("busy", "draining", "no_workers", "no_estimate", "hopeless")


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.requests = Counter(
            "mlmc_requests", "Requests answered.", ["route", "status"], registry=registry
        )
        self.latency = Histogram(
            "mlmc_request_duration_seconds",
            "Time to answer.",
            ["route"],
            buckets=_SECONDS,
            registry=registry,
        )
        self.admitted = Gauge(
            "mlmc_requests_in_flight", "Admission places taken.", registry=registry
        )
        self.queue_depth = Gauge(
            "mlmc_queue_depth", "Bundles of work waiting for a worker.", registry=registry
        )
        self.workers = Gauge(
            "mlmc_workers", "Size of the pool, or threads in the cluster.", registry=registry
        )
        self.refusals = Counter(
            "mlmc_refusals", "Valid requests turned away.", ["reason"], registry=registry
        )
        self.restarts = Counter(
            "mlmc_worker_restarts", "Dead or hung workers replaced.", registry=registry
        )
        self.unconverged = Counter(
            "mlmc_unconverged_results", "Prices with converged false.", registry=registry
        )
        for reason in _REASONS:
            self.refusals.labels(reason)
