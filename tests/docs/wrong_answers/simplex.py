def replicator__takes_the_plain_mean(p, v):
    return p * (v - v.mean())


def replicator__forgets_the_share(p, v):
    return v - p @ v


def between__subtracts_the_points(p, q):
    return q - p


def between__weights_the_mean(p, q):
    return np.log(q / p) - p @ np.log(q / p)
