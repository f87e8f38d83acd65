"""The daemon. `service` joins its parts, and `links` starts a `link_thread` for each `served_link`.

A link's rounds go to a `link_recorder` for each station, and from there to `state`, `monitoring` and `page`.
"""
