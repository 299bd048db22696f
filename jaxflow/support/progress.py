"""The progress bar."""

from tqdm import tqdm


def progress_bar(total: int, shown: bool, unit: str) -> tqdm:
    """A bar that disappears when it is done."""
    return tqdm(total=total, disable=not shown, unit=unit, leave=False)
