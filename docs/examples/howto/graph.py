"""
Label a graph
=============

Any graph serves as the kernel: from NetworkX, a sparse matrix, or nearest neighbours. Two seeds
split Zachary's karate club into the followers of its two leaders.

To run this, install ``pip install ".[examples]"`` in a clone of the project.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression

import gpde_ops as gp

kernel = gp.graph_kernel(nx.karate_club_graph())
result = gp.label(seeds={0: 0, 33: 1}, kernel=kernel)

_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
gp.plot.labels(result, kernel=kernel, ax=ax)
plt.show()

# %%
# Scores on a point cloud
# -----------------------
# A classifier that has seen three examples of each digit gains much from the neighbours.
points, truth = load_digits(return_X_y=True)
train = np.concatenate([np.flatnonzero(truth == digit)[:3] for digit in range(10)])
scores = LogisticRegression(max_iter=1000).fit(points[train], truth[train]).predict_proba(points)
result = gp.label(probabilities=scores, kernel=gp.knn_kernel(points, k=10))
print(f"wrong before: {np.mean(scores.argmax(axis=1) != truth):.1%}")
print(f"wrong after:  {np.mean(result.labels.values != truth):.1%}")
