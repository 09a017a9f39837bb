"""PCA of Fashion-MNIST, with a picture of the components. It writes components.png.

The images are those of Zalando Research, from Debian's package dataset-fashion-mnist.
"""

import time

import numpy as np
import sklearn.decomposition
from matplotlib.figure import Figure

import sketchmul as sm
from sketchmul.sklearn import PCA

IMAGES = "/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz"
SHOWN = 10

X = sm.load(IMAGES).astype(np.float32) / 255
models = {
    "sketchmul": PCA(50, random_state=0),
    "exact": sklearn.decomposition.PCA(50, svd_solver="covariance_eigh"),
}
seconds = []
for model in models.values():
    start = time.perf_counter()
    model.fit(X)
    seconds.append(time.perf_counter() - start)

print(f"{'':20}", *(f"{name:>10}" for name in models))
explained = (model.explained_variance_ratio_.sum() for model in models.values())
print(f"{'explained variance':20}", *(f"{share:10.6f}" for share in explained))
print(f"{'seconds':20}", *(f"{taken:10.2f}" for taken in seconds))

figure = Figure(figsize=(SHOWN, 2.6), layout="constrained")
for axes, (name, model) in zip(figure.subplots(2), models.items(), strict=True):
    strip = np.hstack(list(model.components_[:SHOWN].reshape(SHOWN, 28, 28)))
    axes.imshow(strip, cmap="RdBu_r", vmin=-0.12, vmax=0.12)
    axes.set(ylabel=name, xticks=[], yticks=[])
figure.savefig("components.png")
print(f"The first {SHOWN} components are in components.png")
