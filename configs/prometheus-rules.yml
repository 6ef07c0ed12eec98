# Prometheus alert rules. They expect the gateways to be scraped under job="crosspatch".
groups:
  - name: crosspatch
    rules:
      - alert: CrosspatchEmergencyUndelivered
        expr: crosspatch_emergencies_undelivered > 0
        for: 15s
        labels: {severity: critical}
        annotations:
          summary: "An open {{ $labels.kind }} on {{ $labels.instance }} has not reached the other side. Tell the dispatcher by other means."
      - alert: CrosspatchEmergencyRefused
        expr: increase(crosspatch_emergency_events_total{event="refused"}[5m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} saw a refused {{ $labels.kind }}. The journal says whose, and why."
      - alert: CrosspatchDown
        expr: up{job="crosspatch"} == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
      - alert: CrosspatchStuck
        expr: crosspatch_core_responding == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is running but not handling events. Restart it."
      - alert: CrosspatchChannelDown
        expr: crosspatch_channel_up == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "Channel {{ $labels.channel }} is down, so its radios' emergencies are not heard."
      - alert: CrosspatchPeerDown
        expr: crosspatch_peer_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "MCPTT server {{ $labels.peer }} answers on none of its addresses."
      - alert: CrosspatchStoreFailing
        expr: crosspatch_store_healthy == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "The state of {{ $labels.instance }} is damaged or not reaching the disk. A restart could lose an emergency."
      - alert: CrosspatchClusterUnitUnserved
        expr: sum by (unit) (crosspatch_cluster_owner) == 0
        for: 30s
        labels: {severity: critical}
        annotations:
          summary: "No node serves {{ $labels.unit }}, so its radios' emergencies are not heard."
      - alert: CrosspatchClusterCutOff
        expr: crosspatch_cluster_connected == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot reach etcd. It serves what it has, but no other node has its new emergencies."
      - alert: CrosspatchTransmitTimeout
        expr: increase(crosspatch_channel_faults_total{kind="transmit_timeout"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "The time-out unkeyed channel {{ $labels.channel }}."
      - alert: CrosspatchSpeechDropped
        expr: increase(crosspatch_turns_dropped_total[10m]) > 2
        labels: {severity: warning}
        annotations:
          summary: "Several turns of speech on {{ $labels.instance }} went unheard on one side."
      - alert: CrosspatchCallsFailing
        expr: sum by (instance, fault) (increase(crosspatch_calls_total{fault!="none"}[10m])) > 5
        labels: {severity: warning}
        annotations:
          summary: "Calls on {{ $labels.instance }} are failing. At fault: {{ $labels.fault }}."
      - alert: CrosspatchVoiceLate
        expr: rate(crosspatch_voice_frames_total{event="late"}[2m]) > ignoring (event) (0.01 * rate(crosspatch_voice_frames_total{event="out"}[2m]))
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} sends over 1% of its speech late: it is short of CPU."
      - alert: CrosspatchNearCallLimit
        expr: crosspatch_calls_active > 0.8 * crosspatch_calls_limit
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is above 80% of its limit of calls."
      - alert: CrosspatchReloadFailed
        expr: crosspatch_config_reload_ok == 0
        for: 1m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} refused its new configuration and runs the last good one. Cure the file before a restart."
      - alert: CrosspatchInternalFault
        expr: increase(crosspatch_internal_faults_total[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} survived a fault of its own. Report the log's stack trace, and restart it when it is quiet."
