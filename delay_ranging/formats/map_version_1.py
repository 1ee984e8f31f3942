"""Migration of radio maps from version 1."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

Arrays = Mapping[str, NDArray[Any]]
Layout = dict[str, tuple[str, tuple[int | str, ...]]]

OWN_LAYOUT: Layout = {
    "images_observer": ("i", ("image",)),
    "images_position": ("f", ("image", 3)),
    "images_spread": ("f", ("image",)),
    "stops_position": ("f", ("stop", 2)),
    "visibility_image": ("i", ("entry",)),
}
"""What version 2 has dropped or changed. The images' covariances follow from the entries."""
SAME_LEVEL = 1e-4  # nepers


def migrated(arrays: Arrays) -> Arrays:
    """The arrays of version 2, from checked ones of version 1.

    That kept each place which a landmark may have as an image of its own, with a share of the
    hits. Such images follow each other, and have the same spread and levels. Heights had no sign.
    """
    observer, spread = arrays["images_observer"], arrays["images_spread"]
    stop, image = arrays["visibility_stop"], arrays["visibility_image"]
    hits, level = arrays["visibility_hits"], arrays["visibility_level"]
    is_twin = (np.diff(stop) == 0) & (np.diff(image) == 1) & (abs(np.diff(level)) < SAME_LEVEL)
    continues = np.isin(np.arange(len(observer)), image[1:][is_twin])
    continues[1:] &= (np.diff(observer) == 0) & (np.diff(spread) == 0)
    landmark = np.cumsum(~continues) - 1
    by_hits = np.lexsort((-np.bincount(image, hits, len(observer)), landmark))
    likeliest = by_hits[np.flatnonzero(~continues)]
    pairs, entry = np.unique(
        stop.astype(int) * len(observer) + landmark[image], return_inverse=True
    )
    total = np.bincount(entry, hits)
    return {
        **arrays,
        "first_version": np.array(1),
        "landmarks_observer": observer[likeliest],
        "landmarks_position": arrays["images_position"][likeliest],
        "landmarks_spread": spread[likeliest],
        "stops_position": np.pad(arrays["stops_position"], ((0, 0), (0, 1))),
        "visibility_stop": pairs // len(observer),
        "visibility_landmark": pairs % len(observer),
        "visibility_hits": total,
        "visibility_level": np.bincount(entry, hits * level) / total,
        "visibility_excess": np.zeros(len(total)),
    }
