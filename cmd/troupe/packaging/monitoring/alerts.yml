# Prometheus alert rules for Troupe. Scrape each ensemble as a job of its own,
# with a name that begins with "troupe".
groups:
  - name: troupe
    rules:
      - alert: TroupeTakesNoWrites
        expr: >-
          max by (job) (up{job=~"troupe.*"})
          unless max by (job) (troupe_role{role=~"leader|follower|observer|standalone"}) == 1
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: No server of {{ $labels.job }} is in a quorum.
          description: Run troupe status, which gives each member's reason.

      - alert: TroupeServerDown
        expr: up{job=~"troupe.*"} == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: Its process or its host is down, or its admin port cannot be reached.

      - alert: TroupeServerNotReady
        expr: troupe_ready == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} runs, but is of no use to clients."
          description: Its /readyz gives the reason and the next step.

      - alert: TroupeFollowerMissing
        expr: troupe_synced_followers + 1 < troupe_voters
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: A voter of {{ $labels.job }} is not following its leader.
          description: The ensemble can bear one failure less. troupe status shows which member it is.

      - alert: TroupeLearnerLags
        expr: troupe_learner_lag_transactions > 10000
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Server {{ $labels.server }} is {{ $value }} transactions behind.
          description: Its clients read old data. Look at its disk, and at its link to the leader.

      - alert: TroupeElectsOften
        expr: increase(troupe_elections_total[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps losing its role."
          description: Its page lists the elections, each with its cause.

      - alert: TroupeDataDiffers
        expr: troupe_digest_mismatches_total > 0
        labels: {severity: critical}
        annotations:
          summary: A member of {{ $labels.job }} holds other data than its leader.
          description: The log of {{ $labels.instance }} names it.

      - alert: TroupeDiskSlow
        expr: histogram_quantile(0.99, rate(troupe_fsync_duration_seconds_bucket[5m])) > 0.5
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Fsyncs on {{ $labels.instance }} take {{ $value | humanizeDuration }}.
          description: Writes wait for them. Give dataLogDir a disk of its own.

      - alert: TroupeRequestsSlow
        expr: histogram_quantile(0.99, rate(troupe_request_duration_seconds_bucket[5m])) > 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Requests to {{ $labels.instance }} take {{ $value | humanizeDuration }}.
          description: troupe actors --sort busy shows where the time goes.

      - alert: TroupeActorsFail
        expr: increase(troupe_actor_restarts_total[10m]) > 3
        labels: {severity: warning}
        annotations:
          summary: Actors of kind {{ $labels.kind }} keep failing on {{ $labels.instance }}.
          description: The page and the log have the causes.

      - alert: TroupeLosesMessages
        expr: troupe_actor_unhandled_messages_total + troupe_actor_undeliverable_messages_total > 0
        labels: {severity: warning}
        annotations:
          summary: An actor of kind {{ $labels.kind }} on {{ $labels.instance }} has lost a message.
          description: This is a bug. The log names the message.

      - alert: TroupeTurnsClientsAway
        expr: increase(connection_rejected{job=~"troupe.*"}[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has refused connections."
          description: Its log names the clients and the limit, which is most often maxClientCnxns.

      - alert: TroupeDescriptorsRunOut
        expr: open_file_descriptor_count{job=~"troupe.*"} > 0.8 * max_file_descriptor_count
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has used four fifths of its file descriptors."
          description: Raise its limit on open files.
