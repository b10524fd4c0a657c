"""The metrics of alerting."""

from prometheus_client import CollectorRegistry, Counter, Gauge

from ._alert import APPEARED, GONE, GROWING, SPREADING, STORM


class AlertMetrics:
    def __init__(self, registry: CollectorRegistry) -> None:
        def gauge(name: str, text: str, *labels: str) -> Gauge:
            return Gauge(f"netcover_{name}", text, labels, registry=registry)

        def counter(name: str, text: str, label: str) -> Counter:
            return Counter(f"netcover_{name}", text, [label], registry=registry)

        self.firing = gauge("alerts_firing", "Alerts that fire now.", "name")
        self.hidden = gauge("alerts_hidden", "Alertmanager's alerts that a storm's page speaks for.")
        self.quiet = gauge("alerts_quiet", "1 while warm-up or catch-up keeps new alerts back.")
        self.pending = gauge("alerts_pending", "Alerts whose latest change a receiver lacks.", "receiver")
        self.sent = counter("alerts_sent", "New, revised and resolved alerts delivered.", "receiver")
        self.failures = counter("alert_failures", "Failed attempts to reach a receiver.", "receiver")
        self.dropped = counter("alerts_dropped", "Alerts given up on.", "reason")
        for name in (SPREADING, GROWING, STORM, APPEARED, GONE):
            self.firing.labels(name)
        for reason in ("storm", "backlog", "refused"):
            self.dropped.labels(reason)
