"""Matrices from pretrained models. They need the packages of requirements-bench.txt."""

import re
from typing import Any

from workloads import cached, dictionary_entries

MINILM = "sentence-transformers/all-MiniLM-L6-v2"
LAYER, SEQUENCES, LENGTH = 6, 32, 1024


@cached
def gpt2() -> Any:
    """What enters GPT-2's middle feed-forward output layer on the dictionary, 32,768 x 3,072."""
    import torch
    from transformers import AutoModel, AutoTokenizer

    name = "openai-community/gpt2"
    text = " ".join(" ".join(entry.split()) for entry in dictionary_entries()[::100])
    tokens = AutoTokenizer.from_pretrained(name)(text, verbose=False)["input_ids"]
    model = AutoModel.from_pretrained(name, n_layer=LAYER + 1).eval()
    seen = []
    model.h[LAYER].mlp.c_proj.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0][0]))
    with torch.no_grad():
        for sequence in torch.tensor(tokens[: SEQUENCES * LENGTH]).reshape(SEQUENCES, 1, LENGTH):
            model(sequence)
    return torch.cat(seen).numpy()


def embed(entries: list[str]) -> Any:
    """The mean of MiniLM's states over each entry's first 20 tokens, without its asides."""
    import torch
    from transformers import AutoModel, AutoTokenizer

    tokenizer, model = AutoTokenizer.from_pretrained(MINILM), AutoModel.from_pretrained(MINILM)
    asides = re.compile(r"\\[^\\]*\\|\[[^\]]*\]|\([^)]*\)")
    texts = [" ".join(re.findall(r"[A-Za-z]{2,}", asides.sub(" ", entry))) for entry in entries]
    shape = {"truncation": True, "padding": "max_length", "max_length": 20}
    sums = []
    with torch.no_grad():
        for first in range(0, len(texts), 256):
            batch = tokenizer(texts[first : first + 256], return_tensors="pt", **shape)
            states = model.eval()(**batch).last_hidden_state
            sums.append((states * batch["attention_mask"][..., None]).sum(1))
    return torch.nn.functional.normalize(torch.cat(sums)).numpy()


@cached
def sentences() -> Any:
    """Unit embeddings of every other entry of the dictionary, 32,768 x 384. Takes minutes."""
    return embed(dictionary_entries()[::2][:32768])
