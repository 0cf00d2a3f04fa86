def radius__takes_rows_to_sum_to_one(leads, weights):
    return max(np.min(2 * leads / (1 + leads)), 0)


def radius__can_be_negative(leads, weights):
    return np.min(2 * leads / (weights.sum(axis=1) + leads))


def radius__looks_only_at_the_least_lead(leads, weights):
    x = leads.argmin()
    return max(2 * leads[x] / (weights[x].sum() + leads[x]), 0)


def may_stop__averages_over_the_vertices(S):
    sure = np.eye(2)[S.argmax(axis=1)]
    return np.abs(S - sure).sum(axis=1).mean() < radius(lead(sure), omega)


def may_stop__halves_the_distance(S):
    sure = np.eye(2)[S.argmax(axis=1)]
    return np.abs(S - sure).max() < radius(lead(sure), omega)


def may_stop__keeps_the_radius_of_the_lesson(S):
    sure = np.eye(2)[S.argmax(axis=1)]
    return lead(sure).min() > 0 and np.abs(S - sure).sum(axis=1).max() < 1 / 3


def may_stop__gives_each_vertex_its_own_radius(S):
    sure = np.eye(2)[S.argmax(axis=1)]
    return np.all(np.abs(S - sure).sum(axis=1) < 2 * lead(sure) / (1 + lead(sure)))
