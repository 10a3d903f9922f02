"""A fit as users get it, with its Wald, profile and bootstrap intervals."""
