"""Answers that follow from a population: a burst's redshift and host, and a telescope's yield.

    given            the one way to take bursts: as numbers, as a table or as an alert
    fluences         which of their fluences count, and with what error
    ensemble         the parameter sets that an answer is averaged over
    choice           those sets, made only if needed, and what is kept of them between runs
    prediction       p(z), by one of two routes:
      factors          read from the tables that `tabulating` has the core make
      p_z              computed in full, with `foregrounds` for known halos
    curves           densities on a grid, and their quantiles
    redshifts        `redshift`, with `energies` for a burst's energy and distance
    grids            `redshift_grid`, for other programs
    budgets          `budget`: the parts of a localised burst's DM, two of which `redshift` gives
    association      `associate`: which galaxy is the host
    scores           `score`: those redshifts against known hosts
    host_magnitudes  how bright a host should be
    forecasts        `forecast`, from the core's `rates` and `repeats`, as `yields` by redshift
    exposures        how far to trust its counts
    sweeps           `sweep`, the yields of a grid of designs
    detections       the map of one survey's detections in redshift and DM
    macquart         DM against redshift, with no telescope
    telegram         an answer as one sentence

Each compiled stage takes one parameter set, and Python loops over the draws. So a preset and a
posterior of any size share their compiled code, and a stage whose parameters do not vary runs once.
"""
