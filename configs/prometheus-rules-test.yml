# Run with: promtool test rules prometheus-rules-test.yml
# Each rule must be quiet at first, and fire by the fifth minute.
rule_files: [prometheus-rules.yml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - {series: 'crosspatch_emergencies_undelivered{instance="a",kind="alert"}', values: 0 0 1x20}
    alert_rule_test:
      - {alertname: CrosspatchEmergencyUndelivered, eval_time: 30s}
      - alertname: CrosspatchEmergencyUndelivered
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical, kind: alert}
            exp_annotations: {summary: "An open alert on a has not reached the other side. Tell the dispatcher by other means."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_emergency_events_total{instance="a",event="refused",kind="emergency"}', values: 0 0 0x16 1x6}
    alert_rule_test:
      - {alertname: CrosspatchEmergencyRefused, eval_time: 30s}
      - alertname: CrosspatchEmergencyRefused
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical, event: refused, kind: emergency}
            exp_annotations: {summary: "a saw a refused emergency. The journal says whose, and why."}
  - interval: 15s
    input_series:
      - {series: 'up{instance="a",job="crosspatch"}', values: 1 1 0x20}
    alert_rule_test:
      - {alertname: CrosspatchDown, eval_time: 30s}
      - alertname: CrosspatchDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical, job: crosspatch}
            exp_annotations: {summary: "a does not answer."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_core_responding{instance="a"}', values: 1 1 0x20}
    alert_rule_test:
      - {alertname: CrosspatchStuck, eval_time: 30s}
      - alertname: CrosspatchStuck
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "a is running but not handling events. Restart it."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_channel_up{instance="a",channel="hilltop"}', values: 1 1 0x20}
    alert_rule_test:
      - {alertname: CrosspatchChannelDown, eval_time: 30s}
      - alertname: CrosspatchChannelDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical, channel: hilltop}
            exp_annotations: {summary: "Channel hilltop is down, so its radios' emergencies are not heard."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_peer_up{instance="a",peer="county"}', values: 1 1 0x20}
    alert_rule_test:
      - {alertname: CrosspatchPeerDown, eval_time: 30s}
      - alertname: CrosspatchPeerDown
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical, peer: county}
            exp_annotations: {summary: "MCPTT server county answers on none of its addresses."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_store_healthy{instance="a"}', values: 1 1 0x20}
    alert_rule_test:
      - {alertname: CrosspatchStoreFailing, eval_time: 30s}
      - alertname: CrosspatchStoreFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: critical}
            exp_annotations: {summary: "The state of a is damaged or not reaching the disk. A restart could lose an emergency."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_channel_faults_total{instance="a",channel="hilltop",kind="transmit_timeout"}', values: 0 0 0x16 1x6}
    alert_rule_test:
      - {alertname: CrosspatchTransmitTimeout, eval_time: 30s}
      - alertname: CrosspatchTransmitTimeout
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning, channel: hilltop, kind: transmit_timeout}
            exp_annotations: {summary: "The time-out unkeyed channel hilltop."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_turns_dropped_total{instance="a"}', values: 0 0 0+1x20}
    alert_rule_test:
      - {alertname: CrosspatchSpeechDropped, eval_time: 30s}
      - alertname: CrosspatchSpeechDropped
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "Several turns of speech on a went unheard on one side."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_calls_total{instance="a",fault="peer",outcome="refused"}', values: 0 0 0+1x20}
      - {series: 'crosspatch_calls_total{instance="a",fault="none",outcome="completed"}', values: 0+50x22}
    alert_rule_test:
      - {alertname: CrosspatchCallsFailing, eval_time: 30s}
      - alertname: CrosspatchCallsFailing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning, fault: peer}
            exp_annotations: {summary: "Calls on a are failing. At fault: peer."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_voice_frames_total{instance="a",event="late"}', values: 0 0 0+50x20}
      - {series: 'crosspatch_voice_frames_total{instance="a",event="out"}', values: 0+1000x22}
    alert_rule_test:
      - {alertname: CrosspatchVoiceLate, eval_time: 30s}
      - alertname: CrosspatchVoiceLate
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a sends over 1% of its speech late: it is short of CPU."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_calls_active{instance="a"}', values: 10 10 90x20}
      - {series: 'crosspatch_calls_limit{instance="a"}', values: 100x22}
    alert_rule_test:
      - {alertname: CrosspatchNearCallLimit, eval_time: 30s}
      - alertname: CrosspatchNearCallLimit
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a is above 80% of its limit of calls."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_config_reload_ok{instance="a"}', values: 1 1 0x20}
    alert_rule_test:
      - {alertname: CrosspatchReloadFailed, eval_time: 30s}
      - alertname: CrosspatchReloadFailed
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a refused its new configuration and runs the last good one. Cure the file before a restart."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_internal_faults_total{instance="a"}', values: 0 0 0x16 1x6}
    alert_rule_test:
      - {alertname: CrosspatchInternalFault, eval_time: 30s}
      - alertname: CrosspatchInternalFault
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a survived a fault of its own. Report the log's stack trace, and restart it when it is quiet."}
  - interval: 15s
    input_series:
      - {series: 'crosspatch_cluster_owner{instance="a",unit="hilltop"}', values: 1x4 0x16}
      - {series: 'crosspatch_cluster_owner{instance="b",unit="hilltop"}', values: 0x20}
      - {series: 'crosspatch_cluster_connected{instance="a"}', values: 1x4 0x16}
    alert_rule_test:
      - {alertname: CrosspatchClusterUnitUnserved, eval_time: 1m}
      - alertname: CrosspatchClusterUnitUnserved
        eval_time: 5m
        exp_alerts:
          - exp_labels: {unit: hilltop, severity: critical}
            exp_annotations: {summary: "No node serves hilltop, so its radios' emergencies are not heard."}
      - {alertname: CrosspatchClusterCutOff, eval_time: 1m}
      - alertname: CrosspatchClusterCutOff
        eval_time: 5m
        exp_alerts:
          - exp_labels: {instance: a, severity: warning}
            exp_annotations: {summary: "a cannot reach etcd. It serves what it has, but no other node has its new emergencies."}
