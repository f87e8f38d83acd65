"""Channels of many rays: 3GPP's clustered delay lines, a ray tracer's output, and the radio that plays them.

It may import `drivers`, and the array and radios of `simulated_radio`.
"""
