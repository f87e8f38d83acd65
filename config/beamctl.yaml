# The daemon's configuration. As it stands it serves one simulated link.
#
#   beamctl check-config beamctl.yaml      finds mistakes without opening a radio
#   beamctl serve --config beamctl.yaml    runs it
#   beamctl reload --config beamctl.yaml   has the running daemon read it again
#   beamctl status --config beamctl.yaml
#
# Relative paths start at this file. A setting that is commented out shows its default, or an example
# where it has none.

links:
  roof:                        # any name; it labels the link in metrics, logs and history
    device: sim,beams=64       # the same text as --device; `beamctl doctor` suggests its options
    # policy: auto             # how a full search runs
    # interval_s: 0.1          # time from one round of tracking to the next
    # audit_interval_s: 300    # time between full sweeps that check the serving beam, or off
    # realign_interval_s: off  # time between full searches when nothing calls for one, or off
    # stall_s: 5               # a radio that leaves a call unanswered for this long shows as down
    # site: learn              # start searches from the sweeps of past audits, or from a file of sweeps
    # refine: false            # after each search, set every element's phase for the channel
    # sigma_db: 2              # spread of repeated readings; learned if absent
    # expect_db: -41           # RSS of a well pointed beam; learned if absent
    # floor_db: -74            # noise floor: nothing above it means no link
    # max_probes: 100          # ends a full search with the best beam so far
    # deadline_s: 0.5          # the same, by time
    # seed: 0                  # of the policy's random choices

  # mast:
  #   device: /dev/serial/by-id/usb-FTDI_FT232R_USB_UART_A50285BI-if00-port0,baud=921600
  # sdr:
  #   device: zmq+tcp://127.0.0.1:5555
  # bench:
  #   device: rig:bench.yaml
  #   interval_s: 2            # a power meter takes its time over each probe

metrics:
  listen: 127.0.0.1:9860       # /metrics, /healthz and /readyz, with no authentication; or off

# page:                        # the live page, on the same listener
#   enabled: true              # if absent, it is on only where the listener is loopback
#   hosts: [radio.lab.example] # names besides localhost that a browser may use for it

# history:
#   max_days: 90               # events are dropped when they are older than this,
#   max_events: 200000         # or when there are more than this
#   max_mb: 100                # the oldest readings are dropped to keep the database under this

# log_level: info              # debug, info, warning or error

# These two change only at a restart. For /etc/beamctl/beamctl.yaml their defaults are those of the
# systemd unit, /run/beamctl/beamctl.sock and /var/lib/beamctl; for any other file they lie beside it.
# control_socket: ./beamctl.sock
# state_dir: ./beamctl-state
