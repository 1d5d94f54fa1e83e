# promtool test rules alerts_test.yaml. Each alert is quiet at 13 minutes and fires at 60.
rule_files: [alerts.yaml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="edgebridge",instance="gw"}', values: 1x30 0x60}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeGatewayDown, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeGatewayDown
        exp_alerts:
          - exp_labels: {severity: critical, instance: gw, job: edgebridge}
            exp_annotations: {summary: "gw cannot be scraped"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_link_up{instance="gw",device="solar"}', values: 1x10 0 0 1x17 0x60}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeDeviceOffline, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeDeviceOffline
        exp_alerts:
          - exp_labels: {severity: critical, instance: gw, device: solar}
            exp_annotations: {summary: "solar on gw is offline; the status page says why"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_link_reconnects_total{instance="gw",device="solar"}', values: 0x10 1x20 2+1x60}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeLinkFlapping, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeLinkFlapping
        exp_alerts:
          - exp_labels: {severity: warning, instance: gw, device: solar}
            exp_annotations: {summary: "solar on gw keeps reconnecting; check its power and cable"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_link_errors_total{instance="gw",device="solar",kind="checksum"}', values: 0+1x30 40+10x60}
      - {series: 'edgebridge_link_frames_total{instance="gw",device="solar",direction="rx"}', values: 0+100x90}
      - {series: 'edgebridge_link_up{instance="gw",device="solar"}', values: 1x90}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeLinkNoisy, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeLinkNoisy
        exp_alerts:
          - exp_labels: {severity: warning, instance: gw, device: solar}
            exp_annotations: {summary: "solar on gw has more than 5 errors in 100 frames"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_mqtt_connected{instance="gw"}', values: 1x30 0x60}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeBrokerUnreachable, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeBrokerUnreachable
        exp_alerts:
          - exp_labels: {severity: critical, instance: gw}
            exp_annotations: {summary: "gw has no broker, so commands cannot reach it"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_spool_oldest_age_seconds{instance="gw"}', values: 1000+60x90}
      - {series: 'edgebridge_mqtt_connected{instance="gw"}', values: 0x30 1x60}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeBacklog, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeBacklog
        exp_alerts:
          - exp_labels: {severity: warning, instance: gw}
            exp_annotations: {summary: "gw is connected, but its readings arrive over 15 minutes late"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_spool_degraded{instance="gw"}', values: 0x30 1x60}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeSpoolDegraded, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeSpoolDegraded
        exp_alerts:
          - exp_labels: {severity: warning, instance: gw}
            exp_annotations: {summary: "gw has trouble with its disk; an outage could lose readings"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_dropped_total{instance="gw",reason="spool_full"}', values: 0x30 1+5x60}
      - {series: 'edgebridge_dropped_total{instance="gw",reason="log_line"}', values: 0+5x90}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeLosingReadings, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeLosingReadings
        exp_alerts:
          - exp_labels: {severity: critical, instance: gw, reason: spool_full}
            exp_annotations: {summary: "gw is dropping messages (spool_full)"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_commands_total{instance="gw",device="solar",result="mismatch"}', values: 0x55 1x30}
      - {series: 'edgebridge_commands_total{instance="gw",device="solar",result="ok"}', values: 0+1x90}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeCommandsFailing, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeCommandsFailing
        exp_alerts:
          - exp_labels: {severity: warning, instance: gw, device: solar, result: mismatch}
            exp_annotations: {summary: "A command to solar on gw ended in mismatch; check what the device holds"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_config_last_reload_successful{instance="gw"}', values: 1x30 0x60}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeReloadFailed, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeReloadFailed
        exp_alerts:
          - exp_labels: {severity: warning, instance: gw}
            exp_annotations: {summary: "gw is not running the configuration in its file"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_parked_messages{instance="gw"}', values: 0x8 3x5 0x15 3x60}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeMessagesParked, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeMessagesParked
        exp_alerts:
          - exp_labels: {severity: warning, instance: gw}
            exp_annotations: {summary: "The broker keeps refusing messages of gw; the status page says which, and its ACL is the usual cause"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_sparkplug_online{instance="gw"}', values: 0x90}
      - {series: 'edgebridge_mqtt_connected{instance="gw"}', values: 0x30 1x60}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeSparkplugOffline, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeSparkplugOffline
        exp_alerts:
          - exp_labels: {severity: critical, instance: gw}
            exp_annotations: {summary: "gw has a broker, but its Sparkplug node is not born; check the primary host and the log"}
  - interval: 1m
    input_series:
      - {series: 'edgebridge_sparkplug_spool_messages{instance="gw"}', values: 0x20 20000+500x70}
      - {series: 'edgebridge_sparkplug_online{instance="gw"}', values: 1x90}
      - {series: 'edgebridge_sparkplug_spool_messages{instance="draining"}', values: 900000-5000x90}
      - {series: 'edgebridge_sparkplug_online{instance="draining"}', values: 1x90}
      - {series: 'edgebridge_sparkplug_spool_messages{instance="unborn"}', values: 20000+500x90}
      - {series: 'edgebridge_sparkplug_online{instance="unborn"}', values: 0x90}
    alert_rule_test:
      - {eval_time: 13m, alertname: EdgebridgeSparkplugBacklog, exp_alerts: []}
      - eval_time: 60m
        alertname: EdgebridgeSparkplugBacklog
        exp_alerts:
          - exp_labels: {severity: warning, instance: gw}
            exp_annotations: {summary: "The Sparkplug node of gw is born, but does not catch up with its readings"}
