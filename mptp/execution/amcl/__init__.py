"""Nav2's localiser, adaptive Monte Carlo localisation (AMCL; Fox, 2003), with Nav2's own rule and parameters.

`filter` has the update rule. It weighs particles by the `likelihood_field`, and draws new ones by `kld_sampling`.
"""
