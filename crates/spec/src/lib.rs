//! Turns spec text into a checked, expanded plan, with located errors.
//!
//! Each of the four syntaxes is parsed into one tree with positions (`syntax`, `tree`). Older spellings and
//! variables are rewritten in that tree, and one reader turns it into the types of `language`. `expand` then
//! runs the sweeps and resolves names, and `checks` covers the rest. No stage stops at its first problem.
//!
//! Only [`SpecFile::read`] touches the disk. [`load`] sees no file but those that it is handed.

mod checks;
mod convert;
pub mod drawing;
mod encoding;
mod expand;
mod language;
mod limits;
mod load;
mod memory;
mod older;
mod parameters;
mod problems;
mod spec_file;
mod syntax;
mod terminal;
mod tree;
mod variables;

pub use convert::{Converted, convert, to_value, write};
pub use encoding::decode;
pub use language::json_schema;
pub use limits::Limits;
pub use load::{LoadOptions, Loaded, load};
pub use parameters::batch;
pub use spec_file::SpecFile;
pub use syntax::{Syntax, read_json5};
pub use terminal::{render, render_summary};
