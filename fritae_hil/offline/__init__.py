"""Work on a recording that ends in a folder of files. No device is involved."""

from fritae_hil.offline.folders import predict_into, tune_into

__all__ = ["predict_into", "tune_into"]
