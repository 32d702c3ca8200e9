# Prometheus rules for the servers. Name this file under `rule_files`.
groups:
  - name: tvss
    rules:
      - alert: TvssRevocationsStopped
        expr: time() - tvss_backend_task_success_timestamp_seconds{task="ca"} > 60
        annotations:
          summary: The backend has not reached the CA for a minute. See `tvss-backend status`.
      # A server that is down has no series, so no other rule can fire for it.
      - alert: TvssServerDown
        expr: up{job=~"tvss.*"} == 0
        for: 1m
        annotations:
          summary: "{{ $labels.job }} does not answer at {{ $labels.instance }}."
      - alert: TvssTaskFailing
        expr: time() - tvss_backend_task_success_timestamp_seconds{task!="ca"} > 60
        annotations:
          summary: The backend's {{ $labels.task }} task fails. Its log says why.
      - alert: TvssReferralUnanswered
        expr: tvss_backend_referred_cases > 0
        for: 1h
        annotations:
          summary: A case waits for another operator's backend. See `tvss-backend peers list`.
      - alert: TvssCertificateExpiring
        expr: tvss_backend_certificate_expiry_timestamp_seconds - time() < 7 * 86400
        annotations:
          summary: The backend cannot renew its certificate. Once that expires it signs no list.
      - alert: TvssServerFaults
        expr: rate(tvss_requests_total{status=~"5.."}[5m]) > 0
        for: 10m
        annotations:
          summary: "{{ $labels.route }} answers {{ $labels.status }}."
      - alert: TvssListFull
        expr: increase(tvss_backend_pcrl_left_out_total[15m]) > 0
        annotations:
          summary: A revocation list had no room for some entries.
      - alert: TvssRsusSilent
        expr: tvss_backend_silent_rsus > 0
        for: 1h
        annotations:
          summary: RSUs have stopped calling. See `tvss-backend rsus`.
      - alert: TvssRsuFlagged
        expr: delta(tvss_backend_flagged_rsus[1h]) > 0
        annotations:
          summary: An RSU has uploaded something false. See `tvss-backend rsus --flagged`.
      - alert: TvssRsuUnhealthy
        expr: tvss_backend_rsu_problem
        for: 10m
        annotations:
          summary: "RSU {{ $labels.name }} reports a problem: {{ $labels.problem }}. See `tvss-backend rsus {{ $labels.rsu }}`."
      - alert: TvssRsuIdle
        expr: tvss_backend_rsu_condition{condition="idle"}
        annotations:
          summary: RSU {{ $labels.name }} calls, but has stopped issuing PCs. Check its antenna.
      - alert: TvssRetiredRsuCalls
        expr: tvss_backend_rsu_condition{condition="still_calling"}
        annotations:
          summary: RSU {{ $labels.name }} is retired, and still calls. Revoke it unless you have the box.
      # These two leave a week for putting poles up, and for an upgrade.
      - alert: TvssRsuNeverCalled
        expr: tvss_backend_rsu_condition{condition="never_called"}
        for: 7d
        annotations:
          summary: RSU {{ $labels.name }} is enrolled, and has never called.
      - alert: TvssRsusOutdated
        expr: tvss_backend_outdated_rsus > 0
        for: 7d
        annotations:
          summary: RSUs run an old release. See `tvss-backend rsus --only outdated`.
