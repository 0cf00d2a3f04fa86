"""Wrong answers to the exercises of lesson 16."""


def _summed(terms, arrays, vertices, read):
    total = 0
    for coefficient, ranges, factors in terms:
        for chosen in product(*(vertices[r] for r in ranges)):
            place = dict(zip("xyz", chosen, strict=False))
            values = (arrays[name][tuple(place[v] for v in at)] for name, *at in read(factors))
            total += coefficient * prod(values)
    return total


def _ranges(n, size):
    return {"V": range(n), "V_I": range(n, size), "all": range(size)}


def value__counts_the_outside_from_zero(terms, arrays, n, size):
    return _summed(terms, arrays, _ranges(n, size) | {"V_I": range(size - n)}, str.split)


def value__drops_a_repeated_factor(terms, arrays, n, size):
    return _summed(terms, arrays, _ranges(n, size), lambda factors: set(factors.split()))


def value__ignores_the_order_of_arguments(terms, arrays, n, size):
    return _summed(terms, arrays, _ranges(n, size), lambda text: text.replace("yx", "xy").split())


def value__returns_after_the_first_term(terms, arrays, n, size):
    return _summed(terms[:1], arrays, _ranges(n, size), str.split)


def diffusion_terms__has_no_terms(u, v, part):
    return []


def diffusion_terms__forgets_the_second_term_of_the_divergence(u, v, part):
    return [(k, (part, "all"), f"{u}x Θxy αxy αxy {v}{at}") for k, at in ((1, "y"), (-1, "x"))]


def diffusion_terms__has_one_alpha(u, v, part):
    return [(k, (part, "all"), f"{u}x Θxy αxy {v}{at}") for k, at in ((2, "y"), (-2, "x"))]


def diffusion_terms__keeps_the_neighbour_in_the_part(u, v, part):
    return [(k, (part, part), f"{u}x Θxy αxy αxy {v}{at}") for k, at in ((2, "y"), (-2, "x"))]
