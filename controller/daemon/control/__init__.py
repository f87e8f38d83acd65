"""The control socket: its server, its client, and the requests between them.

A connection to the control socket carries one request and one reply, each a line of JSON. A request is
`{"command": NAME, ...}`; a reply is `{"result": {...}}` or `{"error": TEXT, "exit_code": N}`. Only `follow`
gets more replies, one for each event. While a command runs, the daemon sends an empty line each second, so
that either side notices the other's end.
"""
