"""Near-duplicate entries of a dictionary: their pairs, their groups, and a search for others.

The text is the GNU Collaborative International Dictionary of English, from Debian's dict-gcide.
"""

import gzip
import re
import textwrap
from pathlib import Path

import numpy as np
from sklearn.feature_extraction.text import TfidfVectorizer

import sketchmul as sm

DICTIONARY = Path("/usr/share/dictd/gcide.dict.dz")
ENTRIES = 20_000

text = gzip.decompress(DICTIONARY.read_bytes()).decode("latin-1")
entries = [entry for entry in re.split(r"\n(?=\S)", text) if len(entry) > 200][:ENTRIES]
# Backslashes hold pronunciations, and brackets the editors' notes on sources and origins.
definitions = [" ".join(re.sub(r"\\[^\\]*\\|\[[^]]*\]", "", entry).split()) for entry in entries]
words = TfidfVectorizer(stop_words="english")
X = words.fit_transform(definitions)

found, report = sm.pairs(X, threshold=0.9, metric="cosine", return_report=True)
print(
    f"{found.nnz} of {report.pairs:,} pairs have a cosine of 0.9 or more ({report.seconds:.2f} s)"
)
for row, neighbor, score in sm.edge_table(found, definitions).to_numpy()[:: found.nnz // 5]:
    print(f"\n{score:.3f}  {textwrap.shorten(row, 90)}\n       {textwrap.shorten(neighbor, 90)}")

# Entries that such pairs join are one group. Keeping the first of each removes the duplicates.
labels = sm.groups(X, threshold=0.9)
_, firsts, sizes = np.unique(labels, return_index=True, return_counts=True)
print(
    f"\n{len(firsts):,} of {len(labels):,} entries are left. The largest group has {sizes.max()}:"
)
for member in np.flatnonzero(labels == sizes.argmax())[:3]:
    print(f"       {textwrap.shorten(definitions[member], 90)}")

# A corpus answers one question after another, here from among the entries that were kept.
corpus = sm.Corpus(X)
for question in (
    "an instrument for measuring the pressure of the atmosphere",
    "a small boat with oars",
):
    scores, indices = corpus.neighbors(words.transform([question]), k=2, allowed=firsts)
    print(f"\n{question}")
    for score, index in zip(scores[0], indices[0], strict=True):
        print(f"{score:.3f}  {textwrap.shorten(definitions[index], 90)}")
