"""Hoel's mice, empirical against fitted: the figure in the README.

It writes mice.png to the current folder. Run it in docs/images to renew the README's copy.
"""

import matplotlib.pyplot as plt

import jaxlife as jl

mice = jl.datasets.hoel_mice()
fit = jl.fit(jl.Model("weibull"), mice)
print(fit)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
jl.plots.survival(fit, ax=left)
jl.plots.incidence(fit, line="conventional", ax=right)
left.set(title="Irradiated mice, with a Weibull life for each cause", xlabel="Days")
right.set(title="What the conventional mice died of", xlabel="Days", ylim=(0, 0.75))
for ax in (left, right):
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig("mice.png", dpi=110)
