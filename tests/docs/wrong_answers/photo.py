def _patch_mean(field):
    return sum(np.roll(field, (i, j), axis=(0, 1)) for i in (-1, 0, 1) for j in (-1, 0, 1)) / 9


def _difference(image, offset):
    return image - np.roll(image, np.negative(offset), axis=(0, 1))


def patch_distance__rolls_the_wrong_way(image, offset):
    return _patch_mean(np.sum((image - np.roll(image, offset, axis=(0, 1))) ** 2, axis=-1))


def patch_distance__averages_before_squaring(image, offset):
    return np.sum(_patch_mean(_difference(image, offset)) ** 2, axis=-1)


def patch_distance__averages_the_channels(image, offset):
    return _patch_mean(np.mean(_difference(image, offset) ** 2, axis=-1))


def outvoted__loses_ties(labels, Omega):
    return (Omega @ np.eye(4)[labels]).argmax(axis=1) != labels


def outvoted__needs_half_of_the_votes(labels, Omega):
    votes = Omega @ np.eye(4)[labels]
    return votes[np.arange(len(labels)), labels] < votes.sum(axis=1) / 2


def outvoted__forgets_its_own_vote(labels, Omega):
    votes = (Omega - diags_array(Omega.diagonal())) @ np.eye(4)[labels]
    return votes.max(axis=1) > votes[np.arange(len(labels)), labels]


def outvoted__gives_a_tie_to_the_last_label(labels, Omega):
    return 3 - (Omega @ np.eye(4)[labels])[:, ::-1].argmax(axis=1) != labels
