def divergence__has_the_sign_of_the_adjoint(F):
    return (F * alpha).sum(axis=0) - (F * alpha).sum(axis=1)


def divergence__takes_the_field_to_be_symmetric(F):
    return 2 * (F * alpha).sum(axis=1)


def safe_step__counts_links_and_not_weights(weights):
    return 1 / (weights > 0).sum(axis=1).max()


def safe_step__only_keeps_the_values_bounded(weights):
    return 2 / np.linalg.eigvalsh(np.diag(weights.sum(axis=1)) - weights)[-1]


def safe_step__is_half_as_long(weights):
    return 0.5 / weights.sum(axis=1).max()
