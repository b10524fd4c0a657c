"""The exports of tracers and of monitoring systems."""

from ._export import KnownExport

# `instance` is last, because it is often the exporter that saw the fault and not the place that has it.
_PLACE_LABELS = "{0}.device|{0}.host|{0}.hostname|{0}.node|{0}.switch|{0}.router|{0}.server|{0}.instance"
_ALERT = {"node": "labels.alertname", "place": _PLACE_LABELS.format("labels")}
_SERVICE = "resource.attributes.service.name"

TRACES = (
    KnownExport(
        "OTLP",
        "traceId|startTimeUnixNano",
        {
            "marker": "traceId",
            "node": f"{_SERVICE}.stringValue|{_SERVICE}.string_value|{_SERVICE}|"
            "resource.service.name|service.name",
            "time": "startTimeUnixNano",
        },
        unit="ns",
        within="resourceSpans.scopeSpans.spans|resourceSpans.instrumentationLibrarySpans.spans"
        "|result.resourceSpans.scopeSpans.spans|trace.resourceSpans.scopeSpans.spans"
        "|resource_spans.scope_spans.spans|batches.scopeSpans.spans|batches.instrumentationLibrarySpans.spans",
        inherits="resource",
    ),
    KnownExport(
        "OpenTelemetry's console",
        "context.trace_id|context.span_id|start_time",
        {"marker": "context.trace_id", "node": f"{_SERVICE}|resource.service.name", "time": "start_time"},
    ),
    KnownExport(
        "Jaeger",
        "traceID|operationName|startTime",
        {
            "marker": "traceID",
            "node": "process.serviceName|processes.serviceName|serviceName",
            "time": "startTime",
        },
        unit="us",
        within="data.spans|spans",
        inherits="processes",
        lookup="processID",
    ),
    *(
        KnownExport(
            "Zipkin",
            f"traceId|id|{endpoint}",
            {"marker": "traceId", "node": "localEndpoint.serviceName", "time": "timestamp"},
            unit="us",
        )
        for endpoint in ("localEndpoint.serviceName", "localEndpoint.ipv4", "localEndpoint")
    ),
    KnownExport(
        "Zipkin",  # Its first format.
        "traceId|id|binaryAnnotations",
        {
            "marker": "traceId",
            "node": "annotations.0.endpoint.serviceName|binaryAnnotations.0.endpoint.serviceName",
            "time": "timestamp|annotations.0.timestamp",
        },
        unit="us",
    ),
)

ALARMS = (
    KnownExport(
        "Alertmanager",
        "labels.alertname|startsAt",
        _ALERT | {"time": "startsAt"},
        cleared={"status": "resolved"},
        identity="labels|startsAt",  # Each notification lists all of its group's alerts again.
        within="alerts|data",
    ),
    KnownExport(
        "Prometheus",
        "labels.alertname|activeAt",
        _ALERT | {"time": "activeAt"},
        pending={"state": "pending"},
        identity="labels|activeAt",
        within="data.alerts",
    ),
    KnownExport(
        "Prometheus",
        "metric.alertname|time",
        {"node": "metric.alertname", "place": _PLACE_LABELS.format("metric"), "time": "time"},
        unit="s",
        pending={"metric.alertstate": "pending"},
        within="data.result.values|result.values|values",
        inherits="metric",
        sampled=True,
    ),
    KnownExport(
        "Zabbix",
        "eventid|clock",
        {"node": "name", "place": "hosts.0.host|hosts.0.name|hosts.0|host", "time": "clock"},
        unit="s",
        nanoseconds="ns",
        cleared={"value": "0"},
        within="result",
    ),
    # An alert is one row for its whole life, so one that has cleared since was an alarm all the same.
    *(
        KnownExport(
            "ServiceNow",
            f"node|{time}",
            {"node": "type|metric_name", "place": "node|cmdb_ci.display_value|cmdb_ci", "time": time},
            cleared=cleared,
            within="result|records",
        )
        for time, cleared in (
            ("initial_remote_time", {}),
            ("initial_event_time", {}),
            ("time_of_event", {"severity": "0|clear|0 - clear|ok", "resolution_state": "closing"}),
        )
    ),
    KnownExport(
        "journald",
        "__REALTIME_TIMESTAMP",
        {
            "node": "UNIT|SYSLOG_IDENTIFIER|_SYSTEMD_UNIT|_COMM|_TRANSPORT",
            "place": "_HOSTNAME",
            "time": "__REALTIME_TIMESTAMP",
        },
        unit="us",
    ),
    KnownExport(
        "Event Viewer",
        "Date and Time|Source|Event ID",
        {"node": "Source", "place": "Computer", "time": "Date and Time"},
        unnamed="Message",
    ),
    KnownExport(
        "Get-WinEvent",
        "TimeCreated|ProviderName",
        {"node": "ProviderName", "place": "MachineName", "time": "TimeCreated"},
    ),
)
