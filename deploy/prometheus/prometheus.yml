# Complete for a Prometheus of its own. For an existing one, copy the entries of rule_files and scrape_configs.
global:
  evaluation_interval: 15s

rule_files:
  - beamctl.rules.yml

scrape_configs:
  - job_name: beamctl  # the alert rules and the dashboard use this name
    scrape_interval: 15s
    static_configs:
      # For a fleet, list every host, and set metrics.listen on each to an address that Prometheus reaches.
      - targets: ["127.0.0.1:9860"]
