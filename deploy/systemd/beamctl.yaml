# The service's first configuration. `beamctl init` writes out an example with every setting.
# After an edit: sudo systemctl reload beamctl
#
# For /etc/beamctl/beamctl.yaml the control socket is in /run/beamctl and the state in /var/lib/beamctl,
# the only places where the service may write.
links:
  demo:
    device: sim,beams=64
  # roof:
  #   device: /dev/beamctl/roof,baud=921600  # named in /etc/udev/rules.d/70-beamctl.rules
metrics:
  listen: 127.0.0.1:9860
