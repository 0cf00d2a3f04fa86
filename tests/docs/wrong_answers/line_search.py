def backtrack__accepts_any_fall(ell, slope, theta):
    while ell(theta) > ell(0):
        theta /= 2
    return theta


def backtrack__halves_only_once(ell, slope, theta):
    return theta / 2 if ell(theta) > ell(0) + 0.4 * theta * slope(0) else theta


def backtrack__has_the_wrong_sign(ell, slope, theta):
    while ell(theta) > ell(0) - 0.4 * theta * slope(0):
        theta /= 2
    return theta


def wolfe__is_a_constant(ell, slope, theta):
    return 17.0


def wolfe__never_lengthens(ell, slope, theta):
    return backtrack(ell, slope, theta)


def wolfe__allows_a_steep_rise(ell, slope, theta):
    short, long = 0, np.inf
    while True:
        if ell(theta) > ell(0) + 0.4 * theta * slope(0):
            long = theta
        elif slope(theta) < 0.95 * slope(0):
            short = theta
        else:
            return theta
        theta = 2 * theta if long == np.inf else (short + long) / 2
