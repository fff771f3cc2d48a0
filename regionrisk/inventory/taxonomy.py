"""Maps from an inventory's taxonomies to the classes that have curves."""

from collections.abc import Mapping

from regionrisk.errors import InputError

TaxonomyMap = Mapping[str, str | Mapping[str, float]]


def checked_map(mapping: TaxonomyMap) -> dict[str, dict[str, float]]:
    """Each taxonomy's classes, with the chance of each. One that the map lacks keeps its own name.

    >>> checked_map({"RC": "C2", "old": {"W1": 0.25, "URM": 0.75}})
    {'RC': {'C2': 1.0}, 'old': {'W1': 0.25, 'URM': 0.75}}
    """
    shares = {name: {to: 1.0} if isinstance(to, str) else to for name, to in mapping.items()}
    sums = {name: sum(to.values()) for name, to in shares.items()}
    if wrong := [
        f"{name!r} ({total:g})"
        for name, total in sums.items()
        if not abs(total - 1) < 1.1e-3 or min(shares[name].values()) < 0
    ]:
        raise InputError(f"the taxonomy map's weights must sum to 1, with none negative. Correct {', '.join(wrong)}.")
    return {str(name): {str(to): w / sums[name] for to, w in own.items() if w} for name, own in shares.items()}
