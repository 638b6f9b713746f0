rule_files: [../../configs/alerts.yml]
evaluation_interval: 1m
tests:
  - name: a stream that falls behind is stalled, and a backfill that catches up is not
    interval: 1m
    input_series:
      - {series: 'korsketch_snapshot_overdue_seconds{stream="stuck"}', values: 0+60x30}
      - {series: 'korsketch_snapshot_overdue_seconds{stream="backfill"}', values: 900000-9000x30}
      - {series: 'korsketch_snapshot_overdue_seconds{stream="well"}', values: 0x30}
    promql_expr_test:
      - {expr: 'ALERTS{alertname="KorsketchStreamStalled"}', eval_time: 10m, exp_samples: []}
    alert_rule_test:
      - alertname: KorsketchStreamStalled
        eval_time: 20m
        exp_alerts:
          - exp_labels: {stream: stuck, severity: critical}
            exp_annotations:
              summary: stuck is over 10 minutes late with a snapshot. See /health and the workers' logs.
  - name: no worker
    interval: 1m
    input_series:
      - {series: 'korsketch_snapshot_age_seconds{stream="web"}', values: 1x15 stale}
    alert_rule_test:
      - {alertname: KorsketchNoSnapshotWorker, eval_time: 20m, exp_alerts: []}
      - alertname: KorsketchNoSnapshotWorker
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: No worker that Prometheus scrapes makes snapshots. Check that one runs.}
  - name: a stream waits on one worker of two, and another only for a while
    interval: 1m
    input_series:
      - {series: 'korsketch_stream_waiting{stream="web",instance="a"}', values: 1x30}
      - {series: 'korsketch_stream_waiting{stream="web",instance="b"}', values: 0x30}
      - {series: 'korsketch_stream_waiting{stream="app",instance="a"}', values: 0x10 1x20}
    alert_rule_test:
      - alertname: KorsketchStreamWaiting
        eval_time: 20m
        exp_alerts:
          - exp_labels: {stream: web, severity: warning}
            exp_annotations: {summary: web is waiting. The workers' logs say for what.}
  - name: many rejected or late events, of those that a stream wants
    interval: 1m
    input_series:
      - {series: 'korsketch_events_total{stream="web",outcome="counted"}', values: 0+900x30}
      - {series: 'korsketch_events_total{stream="web",outcome="filtered"}', values: 0+90000x30}
      - {series: 'korsketch_events_total{stream="web",outcome="rejected"}', values: 0+100x30}
      - {series: 'korsketch_events_total{stream="web",outcome="late"}', values: 0+10x30}
      - {series: 'korsketch_events_total{stream="app",outcome="counted"}', values: 0+10x30}
      - {series: 'korsketch_events_total{stream="app",outcome="late"}', values: 0+10x30}
      - {series: 'korsketch_events_total{stream="idle",outcome="late"}', values: 0x30}
    alert_rule_test:
      - alertname: KorsketchEventsNotCounted
        eval_time: 20m
        exp_alerts:
          - exp_labels: {stream: web, outcome: rejected, severity: warning}
            exp_annotations: {summary: Over 5% of the events of web are rejected. Run korsketch check.}
          - exp_labels: {stream: app, outcome: late, severity: warning}
            exp_annotations: {summary: Over 5% of the events of app are late. Run korsketch check.}
  - name: a spent budget
    interval: 1m
    input_series:
      - {series: 'korsketch_budget_windows_left{stream="web"}', values: 2 1 0 0}
    alert_rule_test:
      - {alertname: KorsketchBudgetSpent, eval_time: 1m, exp_alerts: []}
      - alertname: KorsketchBudgetSpent
        eval_time: 3m
        exp_alerts:
          - exp_labels: {stream: web, severity: warning}
            exp_annotations: {summary: "web has spent its budget, and publishes no more. Raise budget if it should."}
  - name: a group that loses ids, and more epsilon than was promised
    interval: 1m
    input_series:
      - {series: 'korsketch_group_loss_ratio{stream="web"}', values: 0.9 0.9 40 40}
      - {series: korsketch_privacy_epsilon_spent, values: 3 4 4.1 4.1}
      - {series: korsketch_privacy_epsilon_limit, values: 4x3}
    alert_rule_test:
      - {alertname: KorsketchGroupReadsLow, eval_time: 1m, exp_alerts: []}
      - {alertname: KorsketchPromiseBroken, eval_time: 1m, exp_alerts: []}
      - alertname: KorsketchGroupReadsLow
        eval_time: 3m
        exp_alerts:
          - exp_labels: {stream: web, severity: warning}
            exp_annotations:
              summary: A group of web loses more ids to groups_per_id than its interval is wide. See the log.
      - alertname: KorsketchPromiseBroken
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: More epsilon is spent than [privacy] allows. Stop workers with other files, and run korsketch status.
