def _midpoints(integrand, end):
    return np.mean(integrand((np.arange(20000) + 0.5) / 20000 * end), axis=-1) * end


def _hats(count, dx, z):
    return np.maximum(0, 1 - abs(z / dx - np.arange(1, count + 1)[:, None]))


def hat_weights__point_weights(gamma, horizon, dx):
    return gamma(dx * np.arange(1, np.ceil(horizon / dx) + 1)) * dx


def hat_weights__without_the_factor_z(gamma, horizon, dx):
    return _midpoints(lambda z: _hats(np.ceil(horizon / dx), dx, z) * gamma(z), horizon)


def hat_weights__no_offset_beyond_the_horizon(gamma, horizon, dx):
    count = int(horizon / dx)
    moments = _midpoints(lambda z: _hats(count, dx, z) * z * gamma(z), horizon)
    return moments / (dx * np.arange(1, count + 1))


def hat_weights__whole_hats(gamma, horizon, dx):
    count = np.ceil(horizon / dx)
    moments = _midpoints(lambda z: _hats(count, dx, z) * z * gamma(z), (count + 1) * dx)
    return moments / (dx * np.arange(1, count + 1))


def longest_step__only_the_shortest_wave(a, n):
    return 2 / (4 * a[::2].sum())


def longest_step__a_bound_that_is_not_sharp(a, n):
    return 1 / (2 * a.sum())


def longest_step__one_side_only(a, n):
    angles = 2 * np.pi / n * np.outer(np.arange(n), np.arange(1, len(a) + 1))
    return 2 / ((1 - np.cos(angles)) @ a).max()
