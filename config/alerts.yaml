# Prometheus alerting rules. docs/troubleshooting.md leads from each to its fix.
groups:
  - name: countersign
    rules:
      - alert: CountersignAuthErrors
        expr: sum by (upstream) (rate(countersign_requests_total{outcome="auth_error"}[5m])) > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: The vendor of {{ $labels.upstream }} refuses Countersign's signatures. See likelyCause in the log.

      - alert: CountersignClockSkew
        expr: abs(countersign_clock_skew_seconds) > 60
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: This host's clock is over a minute from that of {{ $labels.upstream }}. Check its time service.

      # A key that lasts 10 minutes or more is replaced with at least 5 left.
      - alert: CountersignKeyExpiring
        expr: countersign_credential_expiry_seconds < 240
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: The key of {{ $labels.credential }} is about to expire and has not been renewed. The log says why.

      - alert: CountersignReloadFailed
        expr: countersign_config_last_reload_successful == 0
        for: 1m
        labels: { severity: warning }
        annotations:
          summary: The config file was not accepted, and an older one is in force. Run countersign check.

      - alert: CountersignRedisDown
        expr: countersign_redis_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Redis is down or slow, so each replica allows the whole rate limit.
