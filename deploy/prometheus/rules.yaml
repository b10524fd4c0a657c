# Alerts on the health of the service. Test them with: promtool test rules deploy/prometheus/rules.test.yaml
groups:
  - name: netcover
    rules:
      - alert: NetcoverDown
        expr: up{job="netcover"} == 0 or absent(up{job="netcover"})
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: netcover cannot be scraped. It is down, or Prometheus lacks its token.

      - alert: NetcoverNotReady
        expr: netcover_ready == 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: netcover is not ready. GET /readyz says why.

      - alert: NetcoverStoreFailing
        expr: increase(netcover_store_failures_total[5m]) > 0
        labels:
          severity: critical
        annotations:
          summary: netcover cannot write to its store. Is the disk full?

      # A fault is most often found at the start, before the first scrape, where no increase shows.
      - alert: NetcoverOffsetFault
        expr: >-
          increase(netcover_kafka_offset_faults_total[1h]) > 0
          or (netcover_kafka_offset_faults_total > 0
          and on (job, instance) time() - process_start_time_seconds{job="netcover"} < 3600)
        labels:
          severity: critical
        annotations:
          summary: Stored Kafka offsets did not hold ({{ $labels.cause }}). Reports may be missing; see the log.

      - alert: NetcoverFallingBehind
        expr: netcover_consumer_lag > 10000 and deriv(netcover_consumer_lag[10m]) >= 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: netcover is far behind its Kafka topic, and is not catching up.

      - alert: NetcoverRejectingReports
        expr: >-
          sum without (outcome) (rate(netcover_reports_total{outcome="rejected"}[10m]))
          / sum without (outcome) (rate(netcover_reports_total{outcome=~"accepted|rejected"}[10m])) > 0.05
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of the reports from {{ $labels.source }} are bad."

      - alert: NetcoverRefusingReports
        expr: sum without (outcome) (rate(netcover_reports_total{outcome="refused"}[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: netcover keeps turning away reports from {{ $labels.source }}. It is overloaded or out of disk.

      - alert: NetcoverSlowPublication
        expr: histogram_quantile(0.99, rate(netcover_publish_latency_seconds_bucket[5m])) > 1
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Over 1% of updates take more than a second to reach {{ $labels.sink }}.

      # The time of the last report is 0 after a start, so the silence counts from the start at most.
      - alert: NetcoverNoReports
        expr: >-
          time() - netcover_last_report_timestamp_seconds > 3600
          and on (job, instance) time() - process_start_time_seconds{job="netcover"} > 3600
        labels:
          severity: warning
        annotations:
          summary: netcover has accepted no report for an hour.

      - alert: NetcoverNoBetterThanChance
        expr: sum without (outcome) (netcover_verdict{outcome=~"chance|topics"}) > 0
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: The network is no better than chance. GET /verdict says why.

      - alert: NetcoverWithheld
        expr: netcover_withheld == 1 unless ignoring (outcome) netcover_verdict{outcome=~"chance|topics"} == 1
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: netcover has published no edge for an hour. GET /network says why.

      - alert: NetcoverFitFailing
        expr: increase(netcover_fit_failures_total[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: Fits keep failing, so the network is not renewed. The log says why.

      # A busy service always has reports pending, but their number falls with each fit.
      - alert: NetcoverFitStalled
        expr: netcover_pending_reports > 0 and resets(netcover_pending_reports[30m]) == 0
        for: 30m
        labels:
          severity: warning
        annotations:
          summary: No fit has taken in the pending reports for half an hour.
