# The scrape job must be called "edgebridge".
groups:
  - name: edgebridge
    rules:
      - alert: EdgebridgeGatewayDown
        expr: up{job="edgebridge"} == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped"
      - alert: EdgebridgeDeviceOffline
        expr: edgebridge_link_up == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} is offline; the status page says why"
      - alert: EdgebridgeLinkFlapping
        expr: increase(edgebridge_link_reconnects_total[30m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} keeps reconnecting; check its power and cable"
      - alert: EdgebridgeLinkNoisy
        expr: |
          sum without (kind) (rate(edgebridge_link_errors_total{kind=~"timeout|checksum|framing|decode"}[10m]))
            > 0.05 * sum without (direction) (rate(edgebridge_link_frames_total{direction="rx"}[10m]))
          and edgebridge_link_up == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.device }} on {{ $labels.instance }} has more than 5 errors in 100 frames"
      - alert: EdgebridgeBrokerUnreachable
        expr: edgebridge_mqtt_connected == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no broker, so commands cannot reach it"
      - alert: EdgebridgeBacklog
        expr: edgebridge_spool_oldest_age_seconds > 900 and edgebridge_mqtt_connected == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is connected, but its readings arrive over 15 minutes late"
      - alert: EdgebridgeMessagesParked
        expr: edgebridge_parked_messages > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The broker keeps refusing messages of {{ $labels.instance }}; the status page says which, and its ACL is the usual cause"
      - alert: EdgebridgeSparkplugOffline
        expr: edgebridge_sparkplug_online == 0 and edgebridge_mqtt_connected == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a broker, but its Sparkplug node is not born; check the primary host and the log"
      - alert: EdgebridgeSparkplugBacklog
        expr: |
          edgebridge_sparkplug_spool_messages > 10000
          and delta(edgebridge_sparkplug_spool_messages[10m]) >= 0
          and edgebridge_sparkplug_online == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The Sparkplug node of {{ $labels.instance }} is born, but does not catch up with its readings"
      - alert: EdgebridgeSpoolDegraded
        expr: edgebridge_spool_degraded == 1 or increase(edgebridge_spool_disk_errors_total[1h]) > 0
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has trouble with its disk; an outage could lose readings"
      - alert: EdgebridgeLosingReadings
        expr: increase(edgebridge_dropped_total{reason=~"spool_full|spool_damaged|memory_full|too_large|refused|embedded_broker"}[10m]) > 0
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is dropping messages ({{ $labels.reason }})"
      - alert: EdgebridgeCommandsFailing
        expr: increase(edgebridge_commands_total{result=~"timeout|mismatch"}[10m]) > 0
        labels: {severity: warning}
        annotations:
          summary: "A command to {{ $labels.device }} on {{ $labels.instance }} ended in {{ $labels.result }}; check what the device holds"
      - alert: EdgebridgeReloadFailed
        expr: edgebridge_config_last_reload_successful == 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not running the configuration in its file"
