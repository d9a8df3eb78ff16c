//! Checks that turn a wrong array into a `ValueError` instead of a panic.

use ndarray::Dimension;
use numpy::{Element, PyReadonlyArray, PyReadwriteArray, PyUntypedArrayMethods};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub fn invalid(message: String) -> PyErr {
    PyValueError::new_err(message)
}

pub fn require(condition: bool, message: &str) -> PyResult<()> {
    if condition { Ok(()) } else { Err(invalid(message.into())) }
}

pub fn same_shape(found: &[usize], expected: &[usize]) -> PyResult<()> {
    if found == expected { Ok(()) } else { Err(invalid(format!("expected shape {expected:?}, got {found:?}"))) }
}

const LAYOUT: &str = "the array must be C-contiguous and not empty";

pub fn slice<'a, T: Element, D: Dimension>(array: &'a PyReadonlyArray<T, D>) -> PyResult<&'a [T]> {
    require(array.is_c_contiguous() && !array.is_empty(), LAYOUT)?;
    Ok(array.as_slice()?)
}

pub fn slice_mut<'a, T: Element, D: Dimension>(array: &'a mut PyReadwriteArray<T, D>) -> PyResult<&'a mut [T]> {
    require(array.is_c_contiguous() && !array.is_empty(), LAYOUT)?;
    Ok(array.as_slice_mut()?)
}
