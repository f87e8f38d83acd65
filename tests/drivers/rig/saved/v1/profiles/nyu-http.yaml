# The server of nyu-wireless/mmwsdr. The rig file gives `address: http://HOST:8000`.
# Its errors come with status 200, so only a reply that repeats the index counts.
# It has no command that turns the array off, so this profile turns nothing on.
version: 1
summary: Sivers EVK06002 behind NYU's HTTP server
role: steerer
error: ^Error
codebook: sivers-evk06002.csv
beam:
  send: /setbeam?index={id}
  expect: "{id}"
