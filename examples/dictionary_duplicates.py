"""Near-duplicate entries of a dictionary: the pairs whose words are nearly the same.

The text is the GNU Collaborative International Dictionary of English, from Debian's dict-gcide.
"""

import gzip
import re
import textwrap
from pathlib import Path

from sklearn.feature_extraction.text import TfidfVectorizer

import sketchmul as sm

DICTIONARY = Path("/usr/share/dictd/gcide.dict.dz")
ENTRIES = 20_000

text = gzip.decompress(DICTIONARY.read_bytes()).decode("latin-1")
entries = [entry for entry in re.split(r"\n(?=\S)", text) if len(entry) > 200][:ENTRIES]
# Backslashes hold pronunciations, and brackets the editors' notes on sources and origins.
definitions = [" ".join(re.sub(r"\\[^\\]*\\|\[[^]]*\]", "", entry).split()) for entry in entries]
X = TfidfVectorizer(stop_words="english").fit_transform(definitions)

found, report = sm.pairs(X, threshold=0.9, metric="cosine", return_report=True)
print(
    f"{found.nnz} of {report.pairs:,} pairs have a cosine of 0.9 or more ({report.seconds:.2f} s)"
)
for row, neighbor, score in sm.edge_table(found, definitions).to_numpy()[:: found.nnz // 5]:
    print(f"\n{score:.3f}  {textwrap.shorten(row, 90)}\n       {textwrap.shorten(neighbor, 90)}")
