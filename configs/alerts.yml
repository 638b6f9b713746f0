# Prometheus alert rules over the workers' /metrics. They are exact, so send them to the operator alone.
groups:
  - name: korsketch
    rules:
      - alert: KorsketchStreamStalled
        # A backfill is overdue too, but less so each minute.
        expr: >-
          max by (job, stream) (korsketch_snapshot_overdue_seconds > 600
          and delta(korsketch_snapshot_overdue_seconds[5m]) > 0)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.stream }} is over 10 minutes late with a snapshot. See /health and the workers' logs."
      - alert: KorsketchNoSnapshotWorker
        expr: absent(korsketch_snapshot_age_seconds)
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: No worker that Prometheus scrapes makes snapshots. Check that one runs.
      - alert: KorsketchStreamWaiting
        expr: max by (job, stream) (korsketch_stream_waiting) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} is waiting. The workers' logs say for what."
      - alert: KorsketchEventsNotCounted
        expr: >-
          sum by (job, stream, outcome) (rate(korsketch_events_total{outcome=~"rejected|late|future"}[10m]))
          / ignoring (outcome) group_left
          sum by (job, stream) (rate(korsketch_events_total{outcome!="filtered"}[10m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Over 5% of the events of {{ $labels.stream }} are {{ $labels.outcome }}. Run korsketch check."
      - alert: KorsketchBudgetSpent
        expr: min by (job, stream) (korsketch_budget_windows_left) == 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} has spent its budget, and publishes no more. Raise budget if it should."
      - alert: KorsketchGroupReadsLow
        expr: max by (job, stream) (korsketch_group_loss_ratio) > 1
        labels: {severity: warning}
        annotations:
          summary: "A group of {{ $labels.stream }} loses more ids to groups_per_id than its interval is wide. See the log."
      - alert: KorsketchPromiseBroken
        # Workers refuse a file that could come to this, so one with another file must have run.
        expr: max by (job) (korsketch_privacy_epsilon_spent) > min by (job) (korsketch_privacy_epsilon_limit)
        labels: {severity: critical}
        annotations:
          summary: More epsilon is spent than [privacy] allows. Stop workers with other files, and run korsketch status.
