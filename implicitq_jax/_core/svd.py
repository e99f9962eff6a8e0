"""The singular value decomposition on the host."""

import numpy as np
from scipy import linalg


def svd(
    matrix: np.ndarray, full_matrices: bool = True
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """LAPACK's divide and conquer, or else its slower QR iteration.

    On some processors the former does not converge where many singular values are nearly equal.
    """
    try:
        return linalg.svd(matrix, full_matrices, lapack_driver="gesdd")
    except linalg.LinAlgError:
        return linalg.svd(matrix, full_matrices, lapack_driver="gesvd")
