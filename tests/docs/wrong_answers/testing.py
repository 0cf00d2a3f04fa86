"""Wrong answers to the exercises of lesson 12."""


def obeys_maximum_principle__looks_at_the_trace(operator, f):
    return np.trace(operator) <= 0


def obeys_maximum_principle__looks_at_the_diagonal(operator, f):
    return np.all(operator.diagonal()[f == f.max()] <= 1e-9)


def obeys_maximum_principle__misses_a_tie(operator, f):
    return (operator @ f)[f.argmax()] <= 1e-9


def obeys_maximum_principle__lets_no_value_grow(operator, f):
    return (operator @ f).max() <= 1e-9


def obeys_maximum_principle__tests_dissipation(operator, f):
    return f @ operator @ f <= 1e-9


def obeys_maximum_principle__allows_no_rounding(operator, f):
    return np.all((operator @ f)[f == f.max()] <= 0)


def centre__as_printed(a):
    return 8 - 8 * a


def centre__has_the_sign_of_the_neighbours(a):
    return 4 * a - 8


def centre__adds_the_corners(a):
    return 8 - 12 * a
