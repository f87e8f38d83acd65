"""Measured quantities as text."""


def format_seconds(seconds: float) -> str:
    if seconds >= 600:
        return f"{seconds / 60:.0f} min"
    if seconds < 1e-3:
        return f"{seconds * 1e6:.0f} us"
    return f"{seconds * 1e3:.1f} ms" if seconds < 1 else f"{seconds:.2f} s"


def format_confidence(confidence: float) -> str:
    return f"{min(int(100 * confidence), 99)}%"  # rounded down, since no search is certain
