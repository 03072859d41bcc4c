"""How much input is accepted. Each limit is checked against a file's header, before anything is allocated."""

from ..core.errors import InputError

STREAMED_POINTS = 2**38  # of a .npy or HDF5 field, which ranks read a few rows at a time
PIXELS = 2**29  # of an image or a field that must be unpacked whole
ATOMS = 200_000_000  # in one frame
DEPOSITED_POINTS = 2**33  # of the density that atoms are turned into
POINTS_AN_ATOM, SPARSE_FROM = 1000, 2**28  # a larger density must have atoms to fill it: a crystal needs 30
TEXT_CELLS = 2**30  # of one table, matrix or frame in a text file
UNPACKED_BYTES = 2**34  # of one array in an archive, or one chunk of a dataset
PACKING_RATIO, RATIO_FROM = 200, 2**26  # text never packs this well, once it is so many bytes long
DATASET_RATIO = 1000  # nor does a dataset of over UNPACKED_BYTES pack this well
LINE_LENGTH = 2**24


def check(name: str, count: float, limit: int, what: str, remedy: str = "split it into parts") -> None:
    """Refuse a `count` of `what` that is past its `limit`."""
    if not count <= limit:
        raise InputError(f"{name} has {count:,.0f} {what}, past the limit of {limit:,}: {remedy}")
