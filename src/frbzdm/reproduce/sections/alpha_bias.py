"""The toy calculation of how beams bias a measurement of alpha."""

import numpy as np

from frbzdm.reproduce.findings import Findings
from frbzdm.reproduce.study import Study
from frbzdm.reproduce.targets import ratio


def measure(study: Study) -> Findings:
    found = Findings(
        "The bias in alpha",
        "Narrow-band bursts with Euclidean counts and a true alpha of 0, in Gaussian beams whose "
        "width goes as 1/ν. Each beam has the sky out to its half-power radius at the centre of "
        "the ASKAP band. No convention enters.",
    )
    instrument = study.surveys["askap_fe"].instrument
    ends = 1 + np.array([-0.5, 0.5]) * instrument.bandwidth / instrument.frequency
    depth = 1.5 * np.log(2) * ends**2  # B^1.5 = exp(-depth r²), out to r = 1
    low, high = -np.expm1(-depth) / depth
    found.claim("excess", "Rate at the low end of the band over the high", ratio(1.25), low / high)
    bias = np.log(low / high) / np.log(ends[1] / ends[0])
    found.claim("bias", "Correction to the measured alpha", ratio(0.85), bias)
    return found
