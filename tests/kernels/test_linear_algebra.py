"""The kernels' own products, factorisations and Fourier transform, against BLAS, LAPACK and a dense DFT."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ckmap.kernels.loader import core

quick = settings(max_examples=30, derandomize=True, database=None, deadline=None)
seeds = st.integers(0, 2**32)


@pytest.mark.parametrize("rows", [0, 1, 2, 3, 4, 7, 33])
@pytest.mark.parametrize(("inner", "cols"), [(0, 5), (5, 0), (1, 1), (12, 40), (49, 57), (200, 7), (97, 137)])
def test_products_match_blas(rows, inner, cols, dense, rng):
    left, right = dense.normal(rng, rows, inner), dense.normal(rng, inner, cols)
    forms = (
        (left, False, False),
        (left.conj(), False, True),
        (left.T, True, False),
        (left.conj().T, True, True),
    )
    for stored, transpose, conjugate in forms:
        np.testing.assert_allclose(
            core.multiply(stored, right, transpose, conjugate), left @ right, atol=1e-4
        )


@pytest.mark.parametrize("size", [1, 2, 3, 7, 12, 33, 70, 137])
def test_the_cholesky_factor_of_a_gram_matrix_matches_lapack(size, dense, rng):
    vectors = dense.normal(rng, 3 * size + 1, size)
    gram, whitening = core.gram_and_whitening(vectors)
    assert dense.error(gram, vectors.conj().T @ vectors) < 1e-6
    assert dense.error(whitening, np.linalg.inv(np.linalg.cholesky(vectors.conj().T @ vectors))) < 1e-5


@quick
@given(seeds, st.integers(1, 40), st.lists(st.tuples(st.integers(0, 70), st.integers(0, 70)), max_size=4))
def test_likeness_is_a_product_with_some_columns_of_bytes(seed, entries, spans):
    rng, spans = np.random.default_rng(seed), [sorted(span) for span in spans]
    codes = rng.integers(256, size=(entries, 70), dtype=np.uint8)
    signature = rng.random(entries) * (rng.random(entries) < 0.5)
    columns = [column for span in spans for column in range(*span)]
    np.testing.assert_allclose(
        core.likeness(signature, codes, spans), signature @ codes[:, columns], rtol=1e-5
    )


@pytest.mark.parametrize("span", [(-1, 2), (3, 2), (0, 6)])
def test_likeness_refuses_columns_that_are_not_there(span):
    with pytest.raises(ValueError, match=r"^spans"):
        core.likeness(np.ones(2), np.ones((2, 5), np.uint8), [span])


def test_a_singular_matrix_has_no_cholesky_factor():
    with pytest.raises(ValueError, match=r"^vectors"):
        core.gram_and_whitening(np.ones((4, 2)))


def check_analysis(dense, rng, indices, columns):
    axis, samples = core.Axis(indices), dense.normal(rng, len(indices), columns)
    spectrum = axis.analyze(samples)
    positions = [axis.position_of(index) for index in indices]
    frequencies = 2 * np.pi * np.arange(len(spectrum)) / len(spectrum)
    assert dense.error(spectrum, np.exp(1j * np.outer(frequencies, positions)) @ samples) < 1e-6
    assert len(indices) == 1 or frequencies[1] <= axis.resolution / 2 * (1 + 1e-12)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 15, 16, 17, 33, 97, 192, 273])
@pytest.mark.parametrize("columns", [0, 1, 17, 33])
def test_analysis_matches_a_dense_dft(size, columns, dense, rng):
    check_analysis(dense, rng, np.arange(size), columns)


@quick
@given(seeds, st.lists(st.integers(-200, 200), min_size=1, max_size=40, unique=True), st.integers(1, 6))
def test_analysis_takes_combs_gaps_and_any_order(dense, seed, indices, stride):
    check_analysis(dense, np.random.default_rng(seed), stride * np.array(indices) + 1, 3)


def test_an_axis_counts_on_its_coarsest_lattice_from_the_middle():
    axis = core.Axis([13, 1, 5, 17])
    assert (axis.stride, axis.resolution) == (4, 2 * np.pi / 5)
    assert [axis.position_of(index) for index in (1, 9, 11, 17)] == [-2, 0, 0.5, 2]


@pytest.mark.parametrize("indices", [[], [1, 1], [[0, 1]], [0, 2**21], [-(2**63), 2**63 - 1]])
def test_an_axis_names_bad_indices(indices):
    with pytest.raises(ValueError, match=r"^indices"):
        core.Axis(indices)


def test_wrong_shapes_are_named():
    with pytest.raises(ValueError, match=r"^samples"):
        core.Axis([0, 1]).analyze(np.ones((3, 2)))
    with pytest.raises(ValueError, match=r"^hermitian"):
        core.diagonalize(np.ones((3, 2)))


def check_diagonalization(dense, matrix):
    eigenvalues, rotation = core.diagonalize(np.triu(matrix))
    rotation = rotation.astype(complex)
    assert np.all(np.diff(eigenvalues) <= 0)
    assert dense.error(eigenvalues, np.linalg.eigvalsh(matrix)[::-1]) < 1e-5
    assert dense.error(rotation @ rotation.conj().T, np.eye(len(matrix))) < 1e-5
    assert dense.error(rotation.conj().T * eigenvalues @ rotation, matrix) < 1e-5


def with_spectrum(dense, rng, eigenvalues):
    unitary, _ = np.linalg.qr(dense.normal(rng, len(eigenvalues), len(eigenvalues)))
    return unitary * eigenvalues @ unitary.conj().T


SPECTRA = {
    "distinct": lambda order: 1.0 + order,
    "rank one": lambda order: 1.0 * (order == 0),
    "half rank": lambda order: order % 2 * order,
    "repeated": lambda order: 1.0 + order % 3,
    "equal": lambda order: np.ones(len(order)),
    "graded": lambda order: 0.3**order,
    "zero": lambda order: 0.0 * order,
}


@pytest.mark.parametrize("size", [0, 1, 2, 3, 15, 16, 17, 33, 64])
@pytest.mark.parametrize("spectrum", SPECTRA)
def test_diagonalization_matches_lapack(size, spectrum, dense, rng):
    check_diagonalization(dense, with_spectrum(dense, rng, SPECTRA[spectrum](np.arange(size))))


@pytest.mark.parametrize(
    "matrix", [np.eye(17), np.diag([0.0, 3, 0, 1]), np.ones((33, 33)), np.kron(np.eye(3), np.ones((5, 5)))]
)
def test_diagonalization_of_matrices_with_exact_zeros(matrix, dense):
    check_diagonalization(dense, matrix)


@quick
@given(seeds, st.lists(st.sampled_from([0, 1e-9, 1e-3, 1, 2]), min_size=1, max_size=40), st.integers(-20, 20))
def test_diagonalization_at_any_scale(dense, seed, eigenvalues, exponent):
    matrix = with_spectrum(dense, np.random.default_rng(seed), np.array(eigenvalues) * 10.0**exponent)
    check_diagonalization(dense, matrix)
