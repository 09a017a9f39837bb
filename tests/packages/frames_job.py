"""What a user of pandas does first."""

import numpy as np
import pandas as pd
import scipy.sparse

import sketchmul as sm

rng = np.random.default_rng(0)
frame = pd.DataFrame(rng.standard_normal((500, 4)), columns=list("abcd"))
frame["flag"] = frame["a"] > 0
frame["count"] = pd.array(rng.integers(0, 9, 500), "Int64")
pd.testing.assert_frame_equal(sm.correlation(frame, rtol=0), frame.corr())

frame.loc[::7, ["b", "count"]] = np.nan
found = sm.correlation(frame, kind="spearman", missing="pairwise")
pd.testing.assert_frame_equal(found, frame.corr("spearman"))

frame.to_csv("frame.csv")
np.testing.assert_allclose(sm.covariance("frame.csv", missing="pairwise"), frame.cov())

sparse = scipy.sparse.csr_array(frame[["a", "c"]].clip(lower=1).to_numpy() - 1)
sm.save("sparse.npz", sparse)
assert (sm.load("sparse.npz") != sparse).nnz == 0
