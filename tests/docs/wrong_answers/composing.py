def _leaving(f, height):
    return theta * alpha**2 * pairs.x(f) * np.maximum(pairs.x(height) - pairs.y(height), 0)


def downhill__transposes(f, height):
    return _leaving(f, height).T - _leaving(f, height)


def downhill__counts_the_loss_as_a_gain(f, height):
    return _leaving(f, height) - pairs.swap(_leaving(f, height))


def downhill__nobody_arrives(f, height):
    return -1 * _leaving(f, height)


def downhill__mean_density(f, height):
    return theta * alpha**2 * (pairs.x(f) + pairs.y(f)) / 2 * (pairs.y(height) - pairs.x(height))


def longest_step__forgets_the_births(f, beta):
    rate = spreading(f)
    return np.min(f[rate < 0] / -rate[rate < 0], initial=np.inf)


def longest_step__rising_values_count_too(f, beta):
    rate = spreading(f) + beta * f * (1 - f)
    return np.min(f[rate != 0] / abs(rate[rate != 0]), initial=np.inf)


def longest_step__the_last_to_cross(f, beta):
    rate = spreading(f) + beta * f * (1 - f)
    return np.max(f[rate < 0] / -rate[rate < 0]) if np.any(rate < 0) else np.inf
