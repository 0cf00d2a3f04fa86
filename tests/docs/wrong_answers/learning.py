"""Wrong answers to the exercises of lesson 11."""


def central_difference__one_sided(function, point, direction, epsilon):
    return (function(point + epsilon * direction) - function(point)) / epsilon


def central_difference__divides_by_one_nudge(function, point, direction, epsilon):
    nudge = epsilon * direction
    return (function(point + nudge) - function(point - nudge)) / epsilon


def central_difference__moves_the_point(function, point, direction, epsilon):
    point += epsilon * direction
    up = function(point)
    point -= 2 * epsilon * direction
    return (up - function(point)) / (2 * epsilon)


def central_difference__copies_the_adjoint(function, point, direction, epsilon):
    return gradient(uniform, costs, truth, 30, 55)


def step_derivative__takes_the_earlier_adjoint(omega, costs, truth, eta):
    *points, last = forward(omega, costs, eta)
    adjoint, total = -replicator(last, truth) / n, 0.0
    for S in reversed(points):
        adjoint = adjoint + eta * replicator(S, omega @ adjoint)
        total += np.sum(adjoint * (omega @ S))
    return total


def step_derivative__keeps_the_factor_eta(omega, costs, truth, eta):
    *points, last = forward(omega, costs, eta)
    adjoint, total = -replicator(last, truth) / n, 0.0
    for S in reversed(points):
        total += eta * np.sum(adjoint * (omega @ S))
        adjoint = adjoint + eta * replicator(S, omega @ adjoint)
    return total


def step_derivative__counts_only_the_last_step(omega, costs, truth, eta):
    *_, before, last = forward(omega, costs, eta)
    return -np.sum(replicator(last, truth) * (omega @ before)) / n
