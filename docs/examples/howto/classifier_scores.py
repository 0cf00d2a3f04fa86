"""
Clean up classifier scores
==========================

A classifier that sees one pixel at a time gives a speckled map. Pass its probabilities, and an
image as the guide. The data is Indian Pines, with the ground truth of Baumgardner, Biehl and
Landgrebe (CC BY 3.0).

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression
from tensorly.datasets import load_indian_pines

import gpde_ops as gp

pines = load_indian_pines()
truth = np.asarray(pines.ticks[0]).astype(int) - 1  # -1 where there is none.
features = PCA(40, whiten=True, random_state=0).fit_transform(pines.tensor.reshape(145 * 145, -1))
features = features.reshape(145, 145, -1)
train = (truth >= 0) & (np.random.default_rng(0).random(truth.shape) < 0.1)
train.flat[np.unique(truth, return_index=True)[1][1:]] = True  # Every class at least once.
classifier = LogisticRegression(max_iter=500).fit(features[train], truth[train])
scores = classifier.predict_proba(features.reshape(145 * 145, -1)).reshape(145, 145, -1)

result = gp.label(probabilities=scores, guide=features[..., :3])
print({name: round(result.settings[name], 2) for name in ("reach", "contrast", "rho")})

# %%
# Each automatic setting can be overridden. These fields are large and plain, so a plain window
# with no guide does well too.
wider = gp.label(probabilities=scores, reach=2.5)

test = (truth >= 0) & ~train
maps = {"classifier": scores.argmax(axis=-1), "defaults": result.labels, "reach=2.5": wider.labels}
_, axes = plt.subplots(1, 4, figsize=(10, 2.9), layout="constrained")
for ax, (name, labels) in zip(axes, maps.items(), strict=False):
    error = np.mean(np.asarray(labels)[test] != truth[test])
    gp.plot.labels(np.where(truth >= 0, labels, -1), ax=ax).set_title(f"{name}: {error:.1%} wrong")
axes[3].imshow(result.confidence, cmap="gray")
axes[3].set(title="confidence", xticks=[], yticks=[])
plt.show()
