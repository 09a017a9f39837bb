"""Matrices from pretrained models. They need the packages of requirements-bench.txt."""

from typing import Any

import numpy as np

from workloads import cached, dictionary_entries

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


@cached
def embeddings() -> Any:
    """Word-piece embeddings of all-MiniLM-L6-v2, 24,576 x 384."""
    from transformers import AutoModel

    model = AutoModel.from_pretrained("sentence-transformers/all-MiniLM-L6-v2")
    return np.array(model.get_input_embeddings().weight.detach().numpy()[-24576:])
