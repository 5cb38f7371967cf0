# Prometheus alert rules for nodes scraped as the job "flexbft". docs/monitoring.md says what to do about each.
groups:
  - name: flexbft-safety
    rules:
      - alert: FlexbftMisbehaviour
        expr: flexbft_evidence > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} holds proof that a validator signed twice; see /v1/evidence"
      - alert: FlexbftSignerGuarded
        expr: max_over_time(flexbft_signing{state="guarded"}[5m]) == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} found signatures of its key that it has no record of"
      - alert: FlexbftAppDiverged
        expr: flexbft_app_diverged == 1
        labels: { severity: critical }
        annotations:
          summary: "The app of {{ $labels.instance }} disagrees with a certified block"

  - name: flexbft-chain
    rules:
      # Every code but those that another alert covers, so that a new one is never missed.
      - alert: FlexbftProblem
        expr: >-
          flexbft_problem{code!~"misbehaviour|guard|diverged-app|stalled|waiting|not-voting|unavailable|no-peers|sync-stalled|pruned-peers|forked-away"} == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} reports {{ $labels.code }}; /v1/status gives the cause and the remedy"
      - alert: FlexbftChainStalled
        expr: flexbft_head_age_seconds > 30 unless ignoring (code) flexbft_warning{code="before-genesis"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} sees no new blocks; run flexbft doctor"
      - alert: FlexbftRuleStalled
        expr: changes(flexbft_committed_height[5m]) == 0 and ignoring (rule) changes(flexbft_height[5m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "The chain grows at {{ $labels.instance }}, but nothing commits under {{ $labels.rule }}"
      - alert: FlexbftValidatorMissingVotes
        expr: >-
          rate(flexbft_missed_votes_total[5m]) / ignoring (validator) group_left
          rate(flexbft_vote_rounds_total[5m]) > 0.2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} lacks over a fifth of the votes of {{ $labels.validator }}"
      - alert: FlexbftFrequentViewChanges
        expr: sum without (cause) (increase(flexbft_view_changes_total[10m])) > 5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Leaders keep being replaced, as {{ $labels.instance }} sees it"

  - name: flexbft-node
    rules:
      - alert: FlexbftNodeDown
        expr: up{job="flexbft"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer"
      - alert: FlexbftEngineDown
        expr: flexbft_engine_up == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} runs but serves nothing; /ready says why"
      - alert: FlexbftNoPeers
        expr: sum without (role) (flexbft_peers) == 0 and flexbft_validators > 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has no peers"
      - alert: FlexbftBehind
        expr: flexbft_syncing == 1 or flexbft_needs_snapshot == 1
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has not caught up"
      - alert: FlexbftDiskFilling
        expr: flexbft_disk_free_bytes < 2^30 or predict_linear(flexbft_disk_free_bytes[1h], 6 * 3600) < 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.instance }} has under 1 GiB free, or will be full in six hours"
      - alert: FlexbftEventLoopSlow
        expr: histogram_quantile(0.99, rate(flexbft_event_loop_delay_seconds_bucket[5m])) > 0.5
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} pauses for over half a second at a time"
