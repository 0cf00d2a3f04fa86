"""Numbers from the figures and the table of the paper.

D. Sitenko, B. Boll and C. Schnörr: A Nonlocal Graph-PDE and Higher-Order Geometric Integration
for Image Labeling.
"""

WINDOWS = (3, 5, 7, 9, 11, 13, 15, 17)
SMALLEST_EIGENVALUE = {
    "uniform": (
        -0.3331411,
        -0.24957526,
        -0.23223186,
        -0.2253046,
        -0.22157785,
        -0.21910794,
        -0.21720773,
        -0.2156241,
    ),
    "nonuniform": (
        -0.3033669,
        -0.18550295,
        -0.1203382,
        -0.06131989,
        -0.02190208,
        -0.00800925,
        -0.00177068,
        -3.79e-5,
    ),
}
# To a mean entropy of 1e-3, by window.
BOUNDARY_ITERATIONS = {
    "zero": (92, 94, 99, 105, 112, 120, 124, 130),
    "non-zero": (93, 96, 101, 107, 116, 124, 129, 136),
}
# For the 7 × 7 window: step, iterations, and wrong pixels of 65,536.
STEPS = (
    (1, 231, 5038),
    (2, 182, 5043),
    (4, 100, 5035),
    (7, 79, 5062),
    (10, 81, 5209),
    (20, 45, 5472),
    (30, 38, 5806),
    (50, 43, 6387),
)
# Algorithms 1 and 4, for the windows 3 to 13.
ITERATIONS = {
    "uniform": ((828, 543), (1860, 697), (3465, 1158), (4707, 1447), (9216, 1806), (9957, 2927)),
    "nonuniform": ((760, 557), (726, 526), (961, 608), (1123, 622), (1402, 668), (1510, 696)),
}
