"""Answers that follow from a population: a burst's redshift, and a telescope's yield.

    ensemble     the parameter sets that an answer is averaged over
    curves       densities on a grid, and their quantiles
    sightlines   λ against redshift at given DMs
    redshifts    `redshift`, with `given` for its input and `derived` for energies and DM budgets
    forecasts    `forecast`, with `yields` for its sums and `follow_up` for a burst's repeats

Each compiled stage takes one parameter set, and Python loops over the draws. So a preset and a
posterior of any size share their compiled code, and a stage whose parameters do not vary runs once.
"""
