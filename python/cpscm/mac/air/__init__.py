"""The MAC on the air: the scheduler and ARQ of the wire, behind a broadcast downlink."""
