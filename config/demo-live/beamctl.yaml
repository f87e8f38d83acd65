# Three simulated links to watch on the live page, at the address that the daemon prints.
#   make demo-live
links:
  moving:
    device: sim,beams=64,sigma=1,scene=moving.yaml
    audit_interval_s: 20
  blocked:
    device: sim,beams=32,sigma=1,scene=blocked.yaml
    policy: gp    # which says how sure it is
    audit_interval_s: 20
  pair:
    device: sim,beams=32,rx_beams=16,sigma=1,scene=pair.yaml
    audit_interval_s: 20

# Outside config/, which is shipped and copied as it stands.
control_socket: ../../build/demo-live/beamctl.sock
state_dir: ../../build/demo-live
