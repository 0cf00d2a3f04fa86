def euler_step__is_the_ordinary_euler_step(S, eta):
    return S + eta * S * (omega(S) - np.sum(S * omega(S), axis=-1, keepdims=True))


def euler_step__forgets_the_logarithm(S, eta):
    return softmax(S + eta * omega(S), axis=-1)


def recover__forgets_the_step(drives, eta):
    return softmax(np.sum(drives, axis=0), axis=-1)


def recover__takes_the_mean(drives, eta):
    return np.mean(drives, axis=0)
