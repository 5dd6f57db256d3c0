"""The Universe and its bursts, with no telescope in sight."""
