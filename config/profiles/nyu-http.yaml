# The server of nyu-wireless/mmwsdr. The rig file gives `address: http://HOST:8000`.
# Its errors come with status 200, so only a reply that repeats the request's value counts.
version: 1
summary: Sivers EVK06002 behind NYU's HTTP server
role: steerer
settings:
  side: [TX, RX]
  frequency_hz: ""      # if empty, the array keeps its frequency
error: ^Error
codebook: sivers-evk06002.csv
start:
  # The frequency comes first, since /setup starts the array at the one that is set.
  - send: /setfreq?freq={frequency_hz}
    expect: \d[\d.e+]*
    timeout_s: 30
    only_with: frequency_hz
  - send: /setup?mode={side}
    expect: "{side}"
    timeout_s: 60
beam:
  send: /setbeam?index={id}
  expect: "{id}"
left_on: NYU's server has no request that turns the array off, so you have to do that by hand
