"""Mock surveys, drawn from the physics itself and not from a grid of λ.

tables     each component, evaluated once and then read in NumPy
sampler    detected bursts, by rejection
sources    the repeating sources behind such bursts
mocks      a survey of any size
replicas   surveys shaped like an observed one
"""
