"""From a population and an instrument to the density of detections, λ(z, DM, s).

Each factor of λ has a module, and `density` multiplies them:

    shells       the volume at each redshift, and the energy that a fluence implies there
    dispersion   p(DM|z), for single DMs and for a whole survey
    search       the solid angle at each fluence threshold
    spectrum     the number of bursts above those thresholds
"""
