//! The layout of results: labelled sections, tables and line plots.

mod grid;
mod plot;
mod section;

pub(crate) use grid::{Column, Grid, table};
pub(crate) use plot::plot;
pub(crate) use section::Section;
