def diffusion_term__forgets_the_half(kernel, column):
    slope = gp.Gradient(kernel) @ column
    return slope @ (gp.Weighting(kernel) @ slope)


def diffusion_term__forgets_the_conductivity(kernel, column):
    return np.sum((gp.Gradient(kernel) @ column) ** 2) / 2


def cost_of_a_border__counts_the_links_of_one_vertex(size):
    return size // 2 / size


def cost_of_a_border__counts_both_orders(size):
    return size // 2 * (size // 2 + 1) / size
