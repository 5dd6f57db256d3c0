"""What was observed, and with what: beams, instruments, bursts and their files."""

from frbzdm.surveys.survey import Survey


def checksum(survey: Survey) -> str:
    """SHA-256 of all that the model reads in a survey: not its source or extra columns."""
    from frbzdm.surveys import ecsv

    return ecsv.checksum(survey)
