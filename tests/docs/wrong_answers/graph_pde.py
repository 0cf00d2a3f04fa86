def averaging__forgets_the_own_weight(alpha, theta, n):
    return (theta * alpha**2)[:n, :n]


def averaging__does_not_square(alpha, theta, n):
    return (theta * abs(alpha) + np.diag(np.diag(theta)))[:n, :n]


def potential_terms__count_each_link_twice(f, weights, fidelity):
    f_bar = np.append(f, [0, 0])
    return np.sum(weights * (f_bar - f_bar[:, None]) ** 2) / 2, -fidelity @ f**2 / 2


def potential_terms__forget_the_collar(f, weights, fidelity):
    return np.sum(weights[:6, :6] * (f - f[:, None]) ** 2) / 4, -fidelity @ f**2 / 2
