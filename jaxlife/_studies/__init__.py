"""Monte Carlo studies: methods compared over a grid of true values and plans."""
