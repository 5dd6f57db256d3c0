"""What was observed, and with what: beams, instruments, bursts and their files."""
