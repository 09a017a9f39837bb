"""A kernel ridge classifier for Fashion-MNIST, on random Fourier features of a Gaussian kernel.

The images are those of Zalando Research, from Debian's package dataset-fashion-mnist. A classifier
needs few digits, so the solver is stopped early. More features give more accuracy.
"""

import time
from typing import Any

import numpy as np
import sklearn.linear_model
from sklearn.kernel_approximation import RBFSampler

import sketchmul as sm
from sketchmul.sklearn import Ridge

FOLDER = "/usr/share/datasets/fashion-mnist"
TRAINING_IMAGES = 20_000
FEATURES = 800


def load(part: str) -> tuple[Any, Any]:
    images = sm.load(f"{FOLDER}/{part}-images-idx3-ubyte.gz")[:TRAINING_IMAGES]
    labels = sm.load(f"{FOLDER}/{part}-labels-idx1-ubyte.gz")[:TRAINING_IMAGES]
    return images.astype(np.float32) / 255, labels.astype(int)


images, labels = load("train")
test_images, test_labels = load("t10k")
kernel = RBFSampler(gamma=0.005, n_components=FEATURES, random_state=0)
X, test_X = kernel.fit_transform(images), kernel.transform(test_images)
one_hot = np.eye(10, dtype=np.float32)[labels]

models = {
    "sketchmul": Ridge(0.01, tol=0.02, method="sketch", random_state=0),
    "exact": sklearn.linear_model.Ridge(0.01, solver="cholesky"),
}
accuracies, seconds = [], []
for model in models.values():
    start = time.perf_counter()
    model.fit(X, one_hot)
    seconds.append(time.perf_counter() - start)
    accuracies.append(np.mean(model.predict(test_X).argmax(axis=1) == test_labels))

print(f"{'':15}", *(f"{name:>10}" for name in models))
print(f"{'test accuracy':15}", *(f"{accuracy:10.4f}" for accuracy in accuracies))
print(f"{'seconds':15}", *(f"{taken:10.2f}" for taken in seconds))
