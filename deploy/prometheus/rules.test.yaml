# In each test the instance "ill" must alert, and not before its time, and "well" must never.
rule_files:
  - rules.yaml
evaluation_interval: 1m

tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="netcover", instance="ill"}', values: 1 1 0x10}
      - {series: 'up{job="netcover", instance="well"}', values: 1 1 1 1 0 1x10}
      - {series: 'up{job="other", instance="well"}', values: 0x10}
    alert_rule_test:
      - {alertname: NetcoverDown, eval_time: 3m}
      - alertname: NetcoverDown
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, job: netcover, instance: ill}
            exp_annotations: &down
              summary: netcover cannot be scraped. It is down, or Prometheus lacks its token.

  - interval: 1m
    input_series:
      - {series: 'up{job="other"}', values: 1x10}
    alert_rule_test:
      - alertname: NetcoverDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, job: netcover}
            exp_annotations: *down

  - interval: 1m
    input_series:
      - {series: 'netcover_ready{instance="ill"}', values: 1 0x10}
      - {series: 'netcover_ready{instance="well"}', values: 0 0 0 1 0 0 0 1x5}
    alert_rule_test:
      - {alertname: NetcoverNotReady, eval_time: 5m}
      - alertname: NetcoverNotReady
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: critical, instance: ill}
            exp_annotations:
              summary: netcover is not ready. GET /readyz says why.

  - interval: 1m
    input_series:
      - {series: 'netcover_store_failures_total{instance="ill"}', values: 0 0 0 4x20}
      - {series: 'netcover_store_failures_total{instance="well"}', values: 7x20}
    alert_rule_test:
      - {alertname: NetcoverStoreFailing, eval_time: 2m}
      - alertname: NetcoverStoreFailing
        eval_time: 4m
        exp_alerts:
          - exp_labels: {severity: critical, instance: ill}
            exp_annotations:
              summary: netcover cannot write to its store. Is the disk full?
      - {alertname: NetcoverStoreFailing, eval_time: 15m}

  # One fault is there at the first scrape, and one comes after two hours.
  - interval: 1m
    input_series:
      - {series: 'netcover_kafka_offset_faults_total{job="netcover", instance="ill", cause="expired"}', values: 1x200}
      - {series: 'netcover_kafka_offset_faults_total{job="netcover", instance="ill", cause="recreated"}', values: 0x120 1x80}
      - {series: 'netcover_kafka_offset_faults_total{job="netcover", instance="well", cause="expired"}', values: 0x200}
      - {series: 'process_start_time_seconds{job="netcover", instance="ill"}', values: 0x200}
      - {series: 'process_start_time_seconds{job="netcover", instance="well"}', values: 0x200}
    alert_rule_test:
      - alertname: NetcoverOffsetFault
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, job: netcover, instance: ill, cause: expired}
            exp_annotations:
              summary: Stored Kafka offsets did not hold (expired). Reports may be missing; see the log.
      - {alertname: NetcoverOffsetFault, eval_time: 90m}
      - alertname: NetcoverOffsetFault
        eval_time: 130m
        exp_alerts:
          - exp_labels: {severity: critical, job: netcover, instance: ill, cause: recreated}
            exp_annotations:
              summary: Stored Kafka offsets did not hold (recreated). Reports may be missing; see the log.

  - interval: 1m
    input_series:
      - {series: 'netcover_consumer_lag{instance="ill"}', values: 20000+1000x30}
      - {series: 'netcover_consumer_lag{instance="well", as="catching up"}', values: 9000000-100000x30}
      - {series: 'netcover_consumer_lag{instance="well", as="close behind"}', values: 0+10x30}
    alert_rule_test:
      - {alertname: NetcoverFallingBehind, eval_time: 9m}
      - alertname: NetcoverFallingBehind
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations:
              summary: netcover is far behind its Kafka topic, and is not catching up.

  - interval: 1m
    input_series:
      - {series: 'netcover_reports_total{instance="ill", source="kafka", outcome="accepted"}', values: 0+75x30}
      - {series: 'netcover_reports_total{instance="ill", source="kafka", outcome="rejected"}', values: 0+25x30}
      - {series: 'netcover_reports_total{instance="ill", source="kafka", outcome="skipped"}', values: 0+9000x30}
      - {series: 'netcover_reports_total{instance="ill", source="http", outcome="refused"}', values: 0+5x30}
      - {series: 'netcover_reports_total{instance="well", source="kafka", outcome="accepted"}', values: 0+99x30}
      - {series: 'netcover_reports_total{instance="well", source="kafka", outcome="rejected"}', values: 0+1x30}
      - {series: 'netcover_reports_total{instance="well", source="http", outcome="accepted"}', values: 0x30}
      - {series: 'netcover_reports_total{instance="well", source="http", outcome="rejected"}', values: 0x30}
      - {series: 'netcover_reports_total{instance="well", source="http", outcome="refused"}', values: 0x10 50x20}
    alert_rule_test:
      - {alertname: NetcoverRejectingReports, eval_time: 14m}
      - alertname: NetcoverRejectingReports
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, source: kafka}
            exp_annotations:
              summary: 25% of the reports from kafka are bad.
      - {alertname: NetcoverRefusingReports, eval_time: 9m}
      - alertname: NetcoverRefusingReports
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, source: http}
            exp_annotations:
              summary: netcover keeps turning away reports from http. It is overloaded or out of disk.

  - interval: 1m
    input_series:
      - {series: 'netcover_publish_latency_seconds_bucket{instance="ill", sink="kafka", le="1.0"}', values: 0+90x30}
      - {series: 'netcover_publish_latency_seconds_bucket{instance="ill", sink="kafka", le="2.5"}', values: 0+100x30}
      - {series: 'netcover_publish_latency_seconds_bucket{instance="ill", sink="kafka", le="+Inf"}', values: 0+100x30}
      - {series: 'netcover_publish_latency_seconds_bucket{instance="well", sink="kafka", le="1.0"}', values: 0+999x30}
      - {series: 'netcover_publish_latency_seconds_bucket{instance="well", sink="kafka", le="2.5"}', values: 0+1000x30}
      - {series: 'netcover_publish_latency_seconds_bucket{instance="well", sink="kafka", le="+Inf"}', values: 0+1000x30}
    alert_rule_test:
      - {alertname: NetcoverSlowPublication, eval_time: 14m}
      - alertname: NetcoverSlowPublication
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, sink: kafka}
            exp_annotations:
              summary: Over 1% of updates take more than a second to reach kafka.

  - interval: 1m
    input_series:
      - {series: 'netcover_last_report_timestamp_seconds{job="netcover", instance="ill"}', values: 600x100}
      - {series: 'process_start_time_seconds{job="netcover", instance="ill"}', values: 0x100}
      - {series: 'netcover_last_report_timestamp_seconds{job="netcover", instance="well"}', values: 0+60x100}
      - {series: 'process_start_time_seconds{job="netcover", instance="well"}', values: 0x100}
      - {series: 'netcover_last_report_timestamp_seconds{job="netcover", instance="restarted"}', values: 0x100}
      - {series: 'process_start_time_seconds{job="netcover", instance="restarted"}', values: 0x50 3000x50}
    alert_rule_test:
      - {alertname: NetcoverNoReports, eval_time: 69m}
      - alertname: NetcoverNoReports
        eval_time: 72m
        exp_alerts:
          - exp_labels: {severity: warning, job: netcover, instance: ill}
            exp_annotations:
              summary: netcover has accepted no report for an hour.

  - interval: 1m
    input_series:
      - {series: 'netcover_verdict{instance="ill", outcome="chance"}', values: 1x30 0x50}
      - {series: 'netcover_verdict{instance="ill", outcome="topics"}', values: 0x30 1x50}
      - {series: 'netcover_verdict{instance="well", outcome="chance"}', values: 0x80}
      - {series: 'netcover_verdict{instance="well", outcome="better"}', values: 1x80}
    alert_rule_test:
      - {alertname: NetcoverNoBetterThanChance, eval_time: 59m}
      - alertname: NetcoverNoBetterThanChance
        eval_time: 62m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations:
              summary: The network is no better than chance. GET /verdict says why.

  - interval: 1m
    input_series:
      - {series: 'netcover_withheld{instance="ill"}', values: 1x80}
      - {series: 'netcover_verdict{instance="ill", outcome="chance"}', values: 0x80}
      - {series: 'netcover_withheld{instance="well", as="warming up"}', values: 1x30 0x50}
      - {series: 'netcover_withheld{instance="well", as="told by its verdict"}', values: 1x80}
      - {series: 'netcover_verdict{instance="well", as="told by its verdict", outcome="chance"}', values: 1x80}
    alert_rule_test:
      - {alertname: NetcoverWithheld, eval_time: 59m}
      - alertname: NetcoverWithheld
        eval_time: 62m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations:
              summary: netcover has published no edge for an hour. GET /network says why.

  - interval: 1m
    input_series:
      - {series: 'netcover_fit_failures_total{instance="ill"}', values: 0+1x30}
      - {series: 'netcover_fit_failures_total{instance="well"}', values: 0x10 1x20}
    alert_rule_test:
      - {alertname: NetcoverFitFailing, eval_time: 9m}
      - alertname: NetcoverFitFailing
        eval_time: 13m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations:
              summary: Fits keep failing, so the network is not renewed. The log says why.

  - interval: 1m
    input_series:
      - {series: 'netcover_pending_reports{instance="ill"}', values: 1+10x40}
      - {series: 'netcover_pending_reports{instance="well", as="busy"}', values: 5+10x19 5+10x20}
      - {series: 'netcover_pending_reports{instance="well", as="idle"}', values: 0x40}
    alert_rule_test:
      - {alertname: NetcoverFitStalled, eval_time: 29m}
      - alertname: NetcoverFitStalled
        eval_time: 32m
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill}
            exp_annotations:
              summary: No fit has taken in the pending reports for half an hour.
