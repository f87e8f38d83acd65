"""The signals that end a process unless it catches them. A rig must get its stop commands on each."""

import signal

# signal(7) gives these the default action "terminate" or "dump core". Left out are the faults (SIGSEGV,
# SIGBUS, SIGFPE, SIGILL), after which no Python code can run, and SIGPIPE and SIGXFSZ, which Python ignores.
_NAMES = "INT TERM HUP QUIT ABRT ALRM USR1 USR2 XCPU VTALRM PROF IO PWR STKFLT SYS TRAP"
_REAL_TIME = range(signal.SIGRTMIN, signal.SIGRTMAX + 1) if hasattr(signal, "SIGRTMIN") else ()

ENDING_SIGNALS: tuple[int, ...] = (
    *(getattr(signal, f"SIG{name}") for name in _NAMES.split() if hasattr(signal, f"SIG{name}")),
    *_REAL_TIME,
)
