//! Gathers the dashboard's files, compressed, into the table that `src/dashboard/assets.rs` includes.

mod libraries;
mod wasm;

use std::{
    env,
    fmt::Write as _,
    fs,
    hash::{DefaultHasher, Hash, Hasher},
    io::Write as _,
    path::{Path, PathBuf},
};

use flate2::{Compression, write::GzEncoder};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

struct Folders {
    workspace: PathBuf,
    out: PathBuf,
    /// For the nested cargo and for npm. It outlives `out`, so check, clippy and test share one WASM build.
    shared: PathBuf,
}

/// A file under `/pkg/` or of the manual, made of its sources laid end to end.
struct Asset {
    name: String,
    sources: Vec<PathBuf>,
    /// Whether its sources are in the repository, so that a debug build reads them afresh.
    is_editable: bool,
}

impl Asset {
    fn of_file(source: PathBuf, is_editable: bool) -> Self {
        let name = source.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Self { name, sources: vec![source], is_editable }
    }
}

pub fn build() -> Result<()> {
    let folders = folders()?;
    let is_release = env::var("PROFILE")? == "release";
    let public = folders.workspace.join("public");

    let mut assets = libraries::fetch(&folders)?;
    assets.extend(wasm::build(&folders, is_release)?);
    let sources = files_in(&folders.workspace.join("style"))?;
    assets.push(Asset { name: "weft.css".to_owned(), sources, is_editable: true });
    assets.push(Asset::of_file(public.join("favicon.svg"), true));
    assets.extend(files_in(&public.join("js"))?.into_iter().map(|script| Asset::of_file(script, true)));
    assets.extend(manual(&folders.workspace, Path::new("docs"))?);
    write_table(&assets, &folders.out, is_release)
}

/// The files below a folder of the repository, each named by its path from there.
fn manual(workspace: &Path, folder: &Path) -> Result<Vec<Asset>> {
    let mut assets = Vec::new();
    for source in files_in(&workspace.join(folder))? {
        let name = source.strip_prefix(workspace)?.to_owned();
        if source.is_dir() {
            assets.extend(manual(workspace, &name)?);
        } else {
            assets.push(Asset {
                name: name.to_string_lossy().into_owned(),
                sources: vec![source],
                is_editable: true,
            });
        }
    }
    Ok(assets)
}

fn folders() -> Result<Folders> {
    println!("cargo::rerun-if-env-changed=WEFT_WASM_DIR");
    let workspace = Path::new(env!("CARGO_MANIFEST_DIR")).parent().ok_or("the server has no workspace")?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    let shared = match env::var_os("WEFT_WASM_DIR") {
        Some(folder) => workspace.join(folder),
        // `out` is TARGET/PROFILE/build/PACKAGE/out.
        None => out.ancestors().nth(4).unwrap_or(&out).join("wasm"),
    };
    Ok(Folders { workspace: workspace.to_owned(), out, shared })
}

fn watch(path: &Path) {
    println!("cargo::rerun-if-changed={}", path.display());
}

fn files_in(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = fs::read_dir(folder)?.map(|entry| Ok(entry?.path())).collect::<Result<Vec<_>>>()?;
    files.sort();
    Ok(files)
}

fn write_table(assets: &[Asset], out: &Path, is_release: bool) -> Result<()> {
    let mut table = String::new();
    let mut version = DefaultHasher::new();
    for Asset { name, sources, is_editable } in assets {
        let level = if is_release { Compression::best() } else { Compression::none() };
        let mut encoder = GzEncoder::new(Vec::new(), level);
        let is_read_afresh = *is_editable && !is_release;
        for source in sources {
            encoder
                .write_all(&fs::read(source).map_err(|error| format!("{}: {error}", source.display()))?)?;
            if *is_editable && is_release {
                watch(source);
            }
        }
        let (gzipped, path) = (encoder.finish()?, out.join(format!("{}.gz", name.replace('/', "-"))));
        gzipped.hash(&mut version);
        fs::write(&path, gzipped)?;
        let live_sources = if is_read_afresh { sources.as_slice() } else { &[] };
        writeln!(
            table,
            "Asset {{ name: {name:?}, gzipped: include_bytes!({path:?}), live_sources: &{live_sources:?} }},"
        )?;
    }
    let version = version.finish();
    let code =
        format!("pub const VERSION: &str = \"{version:x}\";\nstatic ASSETS: &[Asset] = &[\n{table}];\n");
    Ok(fs::write(out.join("assets.rs"), code)?)
}
