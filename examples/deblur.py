"""Sharpen a blurred, noisy 256 × 256 image by least squares with every pixel between 0 and 1.

Start `coneserve serve`, then run this file. `CONESERVE_URL` names another server. It writes
before.png and after.png in the current folder.
"""

import numpy as np
import scipy.sparse as sp
from matplotlib.image import imsave

import coneserve

side = 256
row, column = np.mgrid[:side, :side]
image = 0.5 * (np.hypot(row - 80, column - 80) < 55)
image[
    (np.hypot(row - 80, column - 180) // 4 % 2 == 0) & (np.hypot(row - 80, column - 180) < 40)
] = 1
image[(row > 160) & (row < 230) & (np.sin(column**2 / 600) > 0)] = 1
image[(abs(row - 80) < 3) & (abs(column - 80) < 35)] = 1

# Each pixel is spread over the 5 × 5 around it.
line = sp.diags_array([0.15, 0.22, 0.26, 0.22, 0.15], offsets=range(-2, 3), shape=(side, side))
blur = sp.kron(line, line)
before = blur @ image.ravel() + np.random.default_rng(0).normal(0, 0.01, image.size)

# A small penalty on the differences between neighbours keeps the noise from being sharpened too.
step = sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(side - 1, side))
differences = sp.vstack([sp.kron(step, sp.eye_array(side)), sp.kron(sp.eye_array(side), step)])
problem = coneserve.box(blur, before, Q=0.001 * (differences.T @ differences), lower=0, upper=1)
with coneserve.Client() as client:
    solution = client.solve(problem)

print(f"{solution.status} after {solution.iterations} steps")
for name, pixels in (("before", before), ("after", solution.x)):
    imsave(f"{name}.png", pixels.reshape(side, side), cmap="gray", vmin=0, vmax=1)
    error = np.sqrt(np.mean((pixels - image.ravel()) ** 2))
    print(f"{name}.png is off by {error:.3f} a pixel (root mean square)")
