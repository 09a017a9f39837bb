"""CUR of a dictionary's term matrix. Unlike singular vectors, the columns that it picks are words.

The text is the GNU Collaborative International Dictionary of English, from Debian's dict-gcide.
"""

import gzip
import re
import textwrap
from pathlib import Path

import scipy.sparse.linalg
from sklearn.feature_extraction.text import TfidfVectorizer

import sketchmul as sm

DICTIONARY = Path("/usr/share/dictd/gcide.dict.dz")
SIZE = 30

text = gzip.decompress(DICTIONARY.read_bytes()).decode("latin-1")
entries = [entry for entry in re.split(r"\n(?=\S)", text) if len(entry) > 120][::8]
# Brackets hold the editors' notes on sources and origins.
definitions = [re.sub(r"\[[^]]*\]", "", entry) for entry in entries]
vectorizer = TfidfVectorizer(max_features=4096, stop_words="english", token_pattern="[a-z]{4,}")
A = vectorizer.fit_transform(definitions)

found = sm.cur(A, columns=SIZE, rows=4 * SIZE, rng=0)
words = vectorizer.get_feature_names_out()[found.column_indices]
headwords = [entries[i].split()[0] for i in found.row_indices[:SIZE]]
print(f"{A.shape[0]} entries by {A.shape[1]} words, with {A.nnz} nonzeros")
print(textwrap.fill(f"The words chosen: {', '.join(words)}", 100))
print(textwrap.fill(f"The first entries chosen: {', '.join(headwords)}", 100))

values = scipy.sparse.linalg.svds(A, SIZE, random_state=0, return_singular_vectors=False)
best = (1 - (values**2).sum() / scipy.sparse.linalg.norm(A) ** 2) ** 0.5
print(f"{'':15} {'CUR':>10} {'exact SVD':>10}")
print(f"{'relative error':15} {found.report.relative_error:10.4f} {best:10.4f}")
print(
    f"{'numbers stored':15} {found.C.nnz + found.U.size + found.R.nnz:10} {SIZE * sum(A.shape):10}"
)
