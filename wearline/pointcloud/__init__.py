"""Bulges and twists in laser scans of a slope's concrete lattice. Lengths are in metres.

Training the autoencoder needs torch, and LAS files need laspy and pyproj: the extra ``pointcloud``
has them all.
"""

from wearline.pointcloud._detector import load_detector, train
from wearline.pointcloud._frames import cut
from wearline.pointcloud._scan import read_scan
from wearline.pointcloud._simulate import simulate_slope

__all__ = ["cut", "load_detector", "read_scan", "simulate_slope", "train"]
