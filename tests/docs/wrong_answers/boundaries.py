def insulated__takes_the_plain_mean(inside, weights):
    links = weights[n:, :n] > 0
    return np.concatenate([inside, links @ inside / links.sum(axis=1)])


def insulated__does_not_divide(inside, weights):
    return np.concatenate([inside, weights[n:, :n] @ inside])


def boundary_terms__take_the_divergence_for_the_flux(u, v, theta):
    on_u, on_v = (divergence(theta * gradient(f))[n:] for f in (u, v))
    return u[n:] @ on_v - v[n:] @ on_u


def boundary_terms__keep_only_the_first(u, v, theta):
    return -u[n:] @ divergence(theta * gradient(v))[n:]


def boundary_terms__forget_the_conductivity(u, v, theta):
    return v[n:] @ divergence(gradient(u))[n:] - u[n:] @ divergence(gradient(v))[n:]


def boundary_terms__repeat_the_left_side(u, v, theta):
    on_u, on_v = (divergence(theta * gradient(f))[:n] for f in (u, v))
    return u[:n] @ on_v - v[:n] @ on_u
