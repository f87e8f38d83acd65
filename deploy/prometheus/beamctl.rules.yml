groups:
  - name: beamctl
    rules:
      - alert: BeamctlDaemonDown
        expr: up{job="beamctl"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "beamctl on {{ $labels.instance }} does not answer"
          description: "Its links may not be tracked. See `journalctl -u beamctl`."

      # A daemon that has gone has switched nothing off, so its last word stands.
      - alert: BeamctlTransmitterMayBeOn
        expr: >
          beamctl_transmitter_may_be_on == 1
          or (last_over_time(beamctl_transmitter_may_be_on[1d]) == 1 and on (instance) up{job="beamctl"} == 0)
        labels: {severity: critical}
        annotations:
          summary: "The transmitter of link {{ $labels.link }} on {{ $labels.instance }} may still be on"
          description: "Its stop command failed. Switch it off by hand."

      - alert: BeamctlLinkDown
        expr: beamctl_link_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Link {{ $labels.link }} on {{ $labels.instance }} is down"
          description: "`beamctl status` gives the reason."

      - alert: BeamctlLinkDegraded
        expr: beamctl_link_state{state="degraded"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} on {{ $labels.instance }} is well below its usual level"
          description: "It is up on a weaker path. Look for something in the way."

      # Counts outages as they end, so it also sees those that are over between two scrapes.
      - alert: BeamctlLinkFlapping
        expr: increase(beamctl_outage_duration_seconds_count[15m]) > 5
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} on {{ $labels.instance }} keeps dropping out"
          description: "More than 5 outages in 15 minutes. See `beamctl history`."

      # A link that stays down has its own alert.
      - alert: BeamctlDeviceErrors
        expr: increase(beamctl_device_errors_total[5m]) > 0 and max_over_time(beamctl_link_up[5m]) == 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The radio of link {{ $labels.link }} on {{ $labels.instance }} keeps failing"
          description: "Check its cable and power; `journalctl -u beamctl` has the errors."

      - alert: BeamctlRetries
        expr: rate(beamctl_retries_total[10m]) / rate(beamctl_round_trip_duration_seconds_count[10m]) > 0.05
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The radio of link {{ $labels.link }} on {{ $labels.instance }} often has to be asked again"
          description: "Check its cable or network, and its timeout."

      # A few audits say nothing about a rate.
      - alert: BeamctlDetectionAccuracyLow
        expr: >
          sum without (result) (increase(beamctl_detection_checks_total{result="hit"}[6h]))
          / (sum without (result) (increase(beamctl_detection_checks_total[6h])) >= 20) < 0.8
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} on {{ $labels.instance }} is often not on its best beam"
          description: "{{ $value | humanizePercentage }} of audits were hits. Run `beamctl doctor` on the radio."

      - alert: BeamctlAlignmentSlow
        expr: histogram_quantile(0.9, rate(beamctl_alignment_duration_seconds_bucket[30m])) > 10
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} on {{ $labels.instance }} is slow to align"
          description: "More than a tenth of its searches take over 10 s. Look at its round-trip time."

      - alert: BeamctlMeterFault
        expr: beamctl_meter_fault == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The meter of link {{ $labels.link }} on {{ $labels.instance }} gives readings that cannot be right"
          description: "`beamctl status` names the fault and the remedy."

      # A site that was wrong for a while comes back by itself after 10 audits: 50 minutes by default.
      - alert: BeamctlSiteSetAside
        expr: beamctl_site_set_aside == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "Link {{ $labels.link }} on {{ $labels.instance }} searches without its site"
          description: "Its searches take more probes. `beamctl site show` gives the reason."

      - alert: BeamctlOverloaded
        expr: >
          sum without (link) (rate(beamctl_late_rounds_total[5m]))
          / sum without (link) (rate(beamctl_rounds_total[5m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "beamctl on {{ $labels.instance }} cannot keep up with its links"
          description: "Their rounds are late. Raise interval_s, or give it fewer links or more processor time."

      - alert: BeamctlReloadFailed
        expr: beamctl_config_last_reload_successful == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "beamctl on {{ $labels.instance }} refused its new configuration"
          description: "It runs on the old one, and would not start again. `beamctl status` gives the reason."

      - alert: BeamctlStateNotSaved
        expr: beamctl_state_writable == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "beamctl on {{ $labels.instance }} cannot save its history"
          description: "Beam control goes on. Check the space and permissions of its state folder."
