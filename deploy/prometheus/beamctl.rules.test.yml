# promtool test rules beamctl.rules.test.yml
# Each case has a series that must raise the alert, and a near miss that must not.
rule_files: [beamctl.rules.yml]
evaluation_interval: 1m

tests:
  - name: a dead daemon, but not one missed scrape or another job
    interval: 1m
    input_series:
      - {series: 'up{job="beamctl", instance="a"}', values: 1 0 0}
      - {series: 'up{job="beamctl", instance="b"}', values: 1 1 0}
      - {series: 'up{job="node", instance="c"}', values: 0 0 0}
    alert_rule_test:
      - alertname: BeamctlDaemonDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, job: beamctl, instance: a}
            exp_annotations:
              summary: beamctl on a does not answer
              description: Its links may not be tracked. See `journalctl -u beamctl`.

  - name: a link that stays down, but not a short blockage or its namesake on another host
    interval: 1m
    input_series:
      - {series: 'beamctl_link_up{instance="a", link="roof"}', values: 1 0 0 1}
      - {series: 'beamctl_link_up{instance="b", link="roof"}', values: 1 1 0 1}
    alert_rule_test:
      - alertname: BeamctlLinkDown
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, link: roof}
            exp_annotations:
              summary: Link roof on a is down
              description: "`beamctl status` gives the reason."
      - {alertname: BeamctlLinkDown, eval_time: 3m, exp_alerts: []}

  - name: a link that stays degraded, but not one that recovers
    interval: 1m
    input_series:
      - {series: 'beamctl_link_state{instance="a", link="roof", state="degraded"}', values: 1x12}
      - {series: 'beamctl_link_state{instance="a", link="mast", state="degraded"}', values: 1x5 0x6}
      - {series: 'beamctl_link_state{instance="a", link="yard", state="tracking"}', values: 1x12}
    alert_rule_test:
      - alertname: BeamctlLinkDegraded
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, link: roof, state: degraded}
            exp_annotations:
              summary: Link roof on a is well below its usual level
              description: It is up on a weaker path. Look for something in the way.

  - name: an outage a minute, but not two of them or a restart
    interval: 1m
    input_series:
      - {series: 'beamctl_outage_duration_seconds_count{instance="a", link="roof"}', values: 0+1x15}
      - {series: 'beamctl_outage_duration_seconds_count{instance="a", link="mast"}', values: 40x5 42x5 0x5}
    alert_rule_test:
      - alertname: BeamctlLinkFlapping
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, link: roof}
            exp_annotations:
              summary: Link roof on a keeps dropping out
              description: More than 5 outages in 15 minutes. See `beamctl history`.

  - name: errors that go on, but not one burst or an unplugged radio
    interval: 1m
    input_series:
      - {series: 'beamctl_device_errors_total{instance="a", link="roof"}', values: 0+1x20}
      - {series: 'beamctl_link_up{instance="a", link="roof"}', values: 1x20}
      - {series: 'beamctl_device_errors_total{instance="a", link="mast"}', values: 0x15 9x5}
      - {series: 'beamctl_link_up{instance="a", link="mast"}', values: 1x20}
      - {series: 'beamctl_device_errors_total{instance="a", link="yard"}', values: 0+6x20}
      - {series: 'beamctl_link_up{instance="a", link="yard"}', values: 0x20}
    alert_rule_test:
      - alertname: BeamctlDeviceErrors
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, link: roof}
            exp_annotations:
              summary: The radio of link roof on a keeps failing
              description: Check its cable and power; `journalctl -u beamctl` has the errors.

  - name: half of many audits missed, but not a tenth of many or all of a few
    interval: 1m
    input_series:
      - {series: 'beamctl_detection_checks_total{instance="a", link="roof", result="hit"}', values: 0+1x40}
      - {series: 'beamctl_detection_checks_total{instance="a", link="roof", result="miss"}', values: 0+1x40}
      - {series: 'beamctl_detection_checks_total{instance="a", link="mast", result="hit"}', values: 0+9x40}
      - {series: 'beamctl_detection_checks_total{instance="a", link="mast", result="miss"}', values: 0+1x40}
      - {series: 'beamctl_detection_checks_total{instance="a", link="yard", result="hit"}', values: 0x40}
      - {series: 'beamctl_detection_checks_total{instance="a", link="yard", result="miss"}', values: 0 3x39}
    alert_rule_test:
      - alertname: BeamctlDetectionAccuracyLow
        eval_time: 40m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, link: roof}
            exp_annotations:
              summary: Link roof on a is often not on its best beam
              description: 50% of audits were hits. Run `beamctl doctor` on the radio.

  - name: half of the searches slow, but not one in twenty
    interval: 1m
    input_series:
      - {series: 'beamctl_alignment_duration_seconds_bucket{instance="a", link="roof", le="10.0"}', values: 0+1x20}
      - {series: 'beamctl_alignment_duration_seconds_bucket{instance="a", link="roof", le="30.0"}', values: 0+2x20}
      - {series: 'beamctl_alignment_duration_seconds_bucket{instance="a", link="roof", le="+Inf"}', values: 0+2x20}
      - {series: 'beamctl_alignment_duration_seconds_bucket{instance="a", link="mast", le="10.0"}', values: 0+19x20}
      - {series: 'beamctl_alignment_duration_seconds_bucket{instance="a", link="mast", le="30.0"}', values: 0+20x20}
      - {series: 'beamctl_alignment_duration_seconds_bucket{instance="a", link="mast", le="+Inf"}', values: 0+20x20}
    alert_rule_test:
      - alertname: BeamctlAlignmentSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, link: roof}
            exp_annotations:
              summary: Link roof on a is slow to align
              description: More than a tenth of its searches take over 10 s. Look at its round-trip time.

  - name: a faulty meter and a site that stays set aside, but not those that recover
    interval: 1m
    input_series:
      - {series: 'beamctl_meter_fault{instance="a", link="roof"}', values: 1x6}
      - {series: 'beamctl_meter_fault{instance="a", link="mast"}', values: 1x3 0x2}
      - {series: 'beamctl_site_set_aside{instance="a", link="roof"}', values: 1x121}
      - {series: 'beamctl_site_set_aside{instance="a", link="mast"}', values: 1x50 0x70}
    alert_rule_test:
      - alertname: BeamctlMeterFault
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, link: roof}
            exp_annotations:
              summary: The meter of link roof on a gives readings that cannot be right
              description: "`beamctl status` names the fault and the remedy."
      - alertname: BeamctlSiteSetAside
        eval_time: 121m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, link: roof}
            exp_annotations:
              summary: Link roof on a searches without its site
              description: Its searches take more probes. `beamctl site show` gives the reason.

  - name: a refused reload and a full disk, but not those that were mended
    interval: 1m
    input_series:
      - {series: 'beamctl_config_last_reload_successful{instance="a"}', values: 0x6}
      - {series: 'beamctl_config_last_reload_successful{instance="b"}', values: 0x3 1x2}
      - {series: 'beamctl_state_writable{instance="a"}', values: 0x3 1x2}
      - {series: 'beamctl_state_writable{instance="b"}', values: 0x6}
    alert_rule_test:
      - alertname: BeamctlReloadFailed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: beamctl on a refused its new configuration
              description: It runs on the old one, and would not start again. `beamctl status` gives the reason.
      - alertname: BeamctlStateNotSaved
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, instance: b}
            exp_annotations:
              summary: beamctl on b cannot save its history
              description: Beam control goes on. Check the space and permissions of its state folder.

  - name: a failed stop, also once its daemon has gone, but not after a stop that succeeded
    interval: 1m
    input_series:
      - {series: 'beamctl_transmitter_may_be_on{instance="a", link="roof"}', values: 0 1 stale}
      - {series: 'beamctl_transmitter_may_be_on{instance="a", link="mast"}', values: 1 0 stale}
      - {series: 'up{job="beamctl", instance="a"}', values: 1 1 0x30 1}
    alert_rule_test:
      - alertname: BeamctlTransmitterMayBeOn
        eval_time: 1m
        exp_alerts: &roof_may_be_on
          - exp_labels: {severity: critical, instance: a, link: roof}
            exp_annotations:
              summary: The transmitter of link roof on a may still be on
              description: Its stop command failed. Switch it off by hand.
      - {alertname: BeamctlTransmitterMayBeOn, eval_time: 30m, exp_alerts: *roof_may_be_on}
      - {alertname: BeamctlTransmitterMayBeOn, eval_time: 33m, exp_alerts: []}

  - name: one retry in ten requests, but not one in fifty
    interval: 1m
    input_series:
      - {series: 'beamctl_retries_total{instance="a", link="roof"}', values: 0+10x20}
      - {series: 'beamctl_retries_total{instance="a", link="mast"}', values: 0+2x20}
      - {series: 'beamctl_round_trip_duration_seconds_count{instance="a", link="roof"}', values: 0+100x20}
      - {series: 'beamctl_round_trip_duration_seconds_count{instance="a", link="mast"}', values: 0+100x20}
    alert_rule_test:
      - alertname: BeamctlRetries
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a, link: roof}
            exp_annotations:
              summary: The radio of link roof on a often has to be asked again
              description: Check its cable or network, and its timeout.

  - name: rounds that stay late, but not those of a start
    interval: 1m
    input_series:
      - {series: 'beamctl_late_rounds_total{instance="a", link="roof"}', values: 0+50x15}
      - {series: 'beamctl_late_rounds_total{instance="b", link="roof"}', values: 0 100x14}
      - {series: 'beamctl_rounds_total{instance="a", link="roof"}', values: 0+100x15}
      - {series: 'beamctl_rounds_total{instance="b", link="roof"}', values: 0+100x15}
    alert_rule_test:
      - alertname: BeamctlOverloaded
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, instance: a}
            exp_annotations:
              summary: beamctl on a cannot keep up with its links
              description: Their rounds are late. Raise interval_s, or give it fewer links or more processor time.
