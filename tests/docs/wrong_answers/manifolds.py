class Ellipsoid__is_the_sphere(Ellipsoid):
    def inner_product(self, u, v, other):
        return v @ other

    def euclidean_to_riemannian_gradient(self, u, gradient):
        return gradient - (u @ gradient) * u

    def retraction(self, u, v):
        return (u + v) / np.linalg.norm(u + v)


class Ellipsoid__projects_but_forgets_the_metric(Ellipsoid):
    def euclidean_to_riemannian_gradient(self, u, gradient):
        return gradient - (u @ B @ gradient) * u


class Ellipsoid__forgets_the_root(Ellipsoid):
    def retraction(self, u, v):
        return (u + v) / ((u + v) @ B @ (u + v))


def boldest_step__is_not_scaled(matrix, u):
    return matrix @ u


def boldest_step__goes_uphill(matrix, u):
    return -matrix @ u / np.linalg.norm(matrix @ u)


def boldest_step__is_a_gradient_step(matrix, u):
    moved = u + matrix @ u - (u @ matrix @ u) * u
    return moved / np.linalg.norm(moved)
