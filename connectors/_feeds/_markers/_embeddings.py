"""Sentence embeddings through ONNX, and the centres of the running stories."""

import hashlib
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MODEL_FILES = ("onnx/model.onnx", "model.onnx")
_MAX_TOKENS = 128
_NEAR = 0.3  # The cosine below which meaning alone never makes a post fit a story.
# Some models put all texts in one narrow cone. Texts that have nothing to do with each other show its axis.
_UNRELATED = (
    "Council closes old bridge after floods",
    "Striker scores twice in cup final",
    "New vaccine shows promise against malaria",
    "Chip maker's profits fall short of forecasts",
    "Singer cancels world tour",
    "Astronomers find water on a distant moon",
    "Jury clears nurse of fraud",
    "How to grow tomatoes on a balcony",
    "Opposition leader calls for early election",
    "Museum returns stolen bronze statues",
    "Wolves are back in the northern forests",
    "Teachers walk out over pay",
)


class Embedder:
    """A model, and its tokenizer. `name` changes with the model's content."""

    def __init__(self, model: Path, tokenizer: Path) -> None:
        import onnxruntime  # pyright: ignore[reportMissingImports]
        from tokenizers import Tokenizer  # pyright: ignore[reportMissingImports]

        self._tokenizer: Any = Tokenizer.from_file(str(tokenizer)).compile()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1  # One headline is too little work to share.
        self._session: Any = onnxruntime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
        self._inputs = [given.name for given in self._session.get_inputs()]
        outputs = [output.name for output in self._session.get_outputs()]
        self._output = "sentence_embedding" if "sentence_embedding" in outputs else outputs[0]
        with model.open("rb") as file:
            self.name = hashlib.file_digest(file, "sha256").hexdigest()[:16]
        probes = np.array([self._raw(text) for text in _UNRELATED])
        mean, count = probes.mean(0), len(probes)
        cosine = max(0.0, (count * (mean @ mean) - 1) / (count - 1))  # The mean of all pairs.
        self._axis = mean * cosine / (mean @ mean)

    def embed(self, text: str) -> bytes:
        """A unit vector of float32. Texts go one at a time, because padding would change the last digits."""
        return _unit(self._raw(text) - self._axis).astype("<f4").tobytes()

    def _raw(self, text: str) -> NDArray[np.float64]:
        ids = np.array([self._tokenizer.encode(text, padding=None).ids[:_MAX_TOKENS]], np.int64)
        given = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": np.zeros_like(ids)}
        (output,) = self._session.run([self._output], {name: given[name] for name in self._inputs})
        return _unit((output[0].mean(0) if output.ndim == 3 else output[0]).astype(np.float64))


@cache
def load_embedder(model: str) -> Embedder:
    """The model in this folder, or else the one of this name on the Hugging Face hub. Raises `ValueError`."""
    try:
        return Embedder(*(_in_folder(Path(model)) if _is_folder(model) else _from_hub(model)))
    except ImportError as error:
        raise ValueError(
            f"embeddings need the package {error.name}; install it with pip install '.[embeddings]'"
        ) from None
    except Exception as error:  # Each of the three libraries has errors of its own.
        cause = next(iter(str(error).strip().splitlines()), type(error).__name__)
        raise ValueError(f"the model {model!r} cannot be used for embeddings: {cause}") from None


def _is_folder(model: str) -> bool:
    return Path(model).exists() or Path(model).is_absolute() or model.startswith((".", "~")) or not model


def _in_folder(folder: Path) -> tuple[Path, Path]:
    folder = folder.expanduser()
    model = next((folder / name for name in _MODEL_FILES if (folder / name).is_file()), None)
    if model is None or not (folder / "tokenizer.json").is_file():
        raise ValueError(f"it is no folder that holds tokenizer.json and {' or '.join(_MODEL_FILES)}")
    return model, folder / "tokenizer.json"


def _from_hub(name: str) -> tuple[Path, Path]:
    """A copy that is here already is used, so that a restart needs no network and keeps its model."""
    from huggingface_hub import hf_hub_download, try_to_load_from_cache  # pyright: ignore[reportMissingImports]
    from huggingface_hub.errors import EntryNotFoundError  # pyright: ignore[reportMissingImports]

    def fetch(*files: str) -> Path:
        for file in files:
            if isinstance(path := try_to_load_from_cache(name, file), str):
                return Path(path)
        for file in files[:-1]:
            with suppress(EntryNotFoundError):
                return Path(hf_hub_download(name, file))
        return Path(hf_hub_download(name, files[-1]))

    return fetch(*_MODEL_FILES), fetch("tokenizer.json")


class Centroids:
    """The direction of each story's vectors, as the rows of one matrix."""

    def __init__(self) -> None:
        self._markers: list[str] = []
        self._rows: dict[str, int] = {}
        # In double precision, so that the order of the rows, which a restart changes, decides nothing.
        self._matrix = np.empty((0, 0))

    def add(self, marker: str, total: bytes, more: bytes) -> bytes:
        """Add `more` to a story's `total`, either of which may be empty, and return the new total."""
        vector = sum(np.frombuffer(part, "<f4") for part in (total, more) if part)
        assert isinstance(vector, np.ndarray)
        row = self._rows.setdefault(marker, len(self._markers))
        if row == len(self._markers):
            self._markers.append(marker)
            if row == len(self._matrix):
                self._matrix = np.resize(self._matrix, (max(64, 2 * row), len(vector)))
        self._matrix[row] = _unit(vector.astype(np.float64))
        return vector.astype("<f4").tobytes()

    def remove(self, marker: str) -> None:
        row, last = self._rows.pop(marker), self._markers.pop()
        if last != marker:
            self._matrix[row] = self._matrix[len(self._markers)]
            self._markers[row], self._rows[last] = last, row

    def near(self, vector: bytes, also: Iterable[str]) -> dict[str, float]:
        """The cosine of `vector` with each story that is near it, and with those named."""
        if not self._markers:
            return {}
        cosines = self._matrix[: len(self._markers)] @ np.frombuffer(vector, "<f4").astype(np.float64)
        rows = [*np.flatnonzero(cosines > _NEAR).tolist(), *(self._rows[m] for m in also if m in self._rows)]
        return dict(zip((self._markers[row] for row in rows), cosines[rows].tolist(), strict=True))

    def between(self, one: str, other: str) -> float:
        return float(self._matrix[self._rows[one]] @ self._matrix[self._rows[other]])


def _unit(vector: NDArray[np.float64]) -> NDArray[np.float64]:
    return vector / (np.linalg.norm(vector) or 1.0)
