def dc_step__forgets_the_two_in_the_slope_of_g(u):
    return 3 * u / np.sqrt(1 + u**2)


def dc_step__takes_a_gradient_step(u):
    return u - (2 * u - 3 * u / np.sqrt(1 + u**2))


def dc_step__loses_the_sign(u):
    return 1.5 * np.sqrt(u**2 / (1 + u**2))


def safe_step__is_the_papers_bound(weights):
    least = np.linalg.eigvalsh(weights)[0]
    return 1 / -least if least < 0 else np.inf


def safe_step__takes_the_eigenvalue_of_least_size(weights):
    values = np.linalg.eigvalsh(weights)
    return 4 / np.abs(values).min() if values[0] < 0 else np.inf


def safe_step__limits_the_step_with_no_negative_eigenvalue(weights):
    return 4 / abs(np.linalg.eigvalsh(weights)[0])
