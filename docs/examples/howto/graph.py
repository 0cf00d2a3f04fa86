"""
Label a graph
=============

Any graph serves as the kernel: from NetworkX, a sparse matrix, or nearest neighbours. Two seeds
split Zachary's karate club.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression

import gpde_ops as gp

club = nx.karate_club_graph()
result = gp.label(seeds={0: 0, 33: 1}, kernel=gp.graph_kernel(club))

_, ax = plt.subplots(figsize=(6, 4), layout="constrained")
colours = [f"C{label}" for label in result.labels.values]
sizes = 500 * result.confidence.values**3
nx.draw(
    club, nx.spring_layout(club, seed=1), ax, node_color=colours, node_size=sizes, edge_color="0.8"
)
ax.set_title("colour is the label, and size the confidence")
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
