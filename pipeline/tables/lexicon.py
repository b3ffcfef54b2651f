"""Numbers texts as they come, batch after batch."""

import numpy as np
import polars as pl


class Lexicon:
    """Keeps its hash table between calls. A join or an Enum would build it anew for every batch."""

    def __init__(self) -> None:
        self._kind = pl.Categorical(pl.Categories.random())
        self._alive = pl.Series([""]).cast(self._kind)  # Polars forgets categories that no series uses
        self._largest = 0

    def codes(self, texts: pl.Series) -> pl.Series:
        """Return a number for each text, the same in every call. The numbers mean nothing else."""
        codes = texts.cast(self._kind).to_physical()
        self._largest = max(self._largest, int(codes.fill_null(0).to_numpy().max(initial=0)))
        return codes

    def texts(self, codes: pl.Series) -> pl.Series:
        return codes.cat.to(self._kind).cast(pl.String) if len(codes) else codes.cast(pl.String)

    def places(self, texts: pl.Series) -> pl.Series:
        """Return for every number so far its text's place among `texts`, or null."""
        codes = self.codes(texts).to_numpy()
        nowhere = pl.repeat(None, self._largest + 1, dtype=pl.UInt32, eager=True)
        return nowhere.scatter(codes, np.arange(len(codes), dtype=np.uint32))
