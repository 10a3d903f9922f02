"""A fit as users get it, with its Wald, profile, bootstrap and calibrated intervals."""
