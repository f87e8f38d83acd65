# For /etc/grafana/provisioning/dashboards/. The dashboard itself goes into the folder that `path` names.
apiVersion: 1
providers:
  - name: beamctl
    type: file
    options:
      path: /var/lib/grafana/dashboards/beamctl
