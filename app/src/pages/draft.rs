//! The spec that the user is working on, and the ways in which files reach it.

use leptos::{ev, prelude::*, task::spawn_local};
use leptos_router::hooks::use_location;
use serde::{Deserialize, Serialize};
use wasm_bindgen_futures::JsFuture;
use web_sys::{DragEvent, FileList, HtmlInputElement, TextDecoder};

use crate::{
    ApiError,
    address::Navigator,
    api::Api,
    text,
    ui::{self, Icon, Toasts},
    visit,
    visit::visitor,
};

const STORAGE_KEY: &str = "weft-draft";
/// A spec that is pasted has no extension, so the server tells its syntax from its text.
const UNNAMED: &str = "spec";

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TextFile {
    pub name: String,
    pub text: String,
}

#[derive(Clone, Copy)]
pub struct Draft {
    /// The spec, and then the files that go with it.
    pub files: RwSignal<Vec<TextFile>>,
    /// A page that takes dropped files itself.
    taker: StoredValue<Option<Callback<Vec<web_sys::File>>>>,
}

fn blank() -> TextFile {
    TextFile { name: UNNAMED.to_owned(), text: String::new() }
}

impl Draft {
    /// It is kept in the tab's storage, so that it outlives a reload. Who signs in there next gets their own.
    pub fn provide() -> Self {
        let files = RwSignal::new(vec![blank()]);
        let user = visitor().get_untracked().and_then(|visitor| visitor.user.clone());
        let key = format!("{STORAGE_KEY}:{}", user.unwrap_or_default());
        Effect::new(move |has_run: Option<()>| {
            let Ok(Some(storage)) = window().session_storage() else { return };
            let stored = has_run
                .is_none()
                .then(|| serde_json::from_str::<Vec<TextFile>>(&storage.get_item(&key).ok()??).ok());
            if let Some(stored) = stored.flatten().filter(|stored| !stored.is_empty()) {
                files.set(stored);
            }
            // What is too large to keep must not come back as an older draft.
            if storage.set_item(&key, &serde_json::to_string(&*files.read()).unwrap_or_default()).is_err() {
                _ = storage.remove_item(&key);
            }
        });
        let draft = Self { files, taker: StoredValue::new(None) };
        provide_context(draft);
        draft
    }

    /// Dropped and chosen files go to `taker` for as long as it lives.
    pub fn divert(self, taker: Callback<Vec<web_sys::File>>) {
        self.taker.set_value(Some(taker));
    }

    /// False if no page takes files. With none, it only asks.
    fn hand_over(self, files: Vec<web_sys::File>) -> bool {
        self.taker.get_value().and_then(|taker| taker.try_run(files)).is_some()
    }

    pub fn current() -> Self {
        expect_context()
    }

    pub fn clear(self) {
        self.files.set(vec![blank()]);
    }

    pub fn add(self, added: Vec<TextFile>) {
        self.files.update(|files| merge(files, added));
    }

    /// Takes files that are dropped anywhere on any page.
    pub fn drop_zone(self) -> AnyView {
        // Entering one element comes before leaving another, so the two are counted.
        let (depth, receive) = (RwSignal::new(0u32), self.receiver());
        let holds_files = |event: &DragEvent| {
            event.data_transfer().is_some_and(|data| data.types().includes(&"Files".into(), 0))
        };
        Effect::new(move || {
            window_event_listener(ev::dragenter, move |event| {
                *depth.write() += u32::from(holds_files(&event))
            });
            window_event_listener(ev::dragleave, move |_| {
                depth.update(|depth| *depth = depth.saturating_sub(1))
            });
            window_event_listener(ev::dragover, move |event| {
                _ = holds_files(&event).then(|| event.prevent_default())
            });
            window_event_listener(ev::drop, move |event| {
                depth.set(0);
                if holds_files(&event) {
                    event.prevent_default();
                    receive(event.data_transfer().and_then(|data| data.files()));
                }
            });
        });
        let veil = move || {
            let (title, advice) = match self.hand_over(Vec::new()) {
                true => ("Drop to submit", "A run.sh, and its inputs. Nothing is sent until you say so."),
                false => (
                    "Drop to open",
                    "A spec, and any tables that it reads. Nothing is stored until you say so.",
                ),
            };
            ui::block("drop-veil", [ui::empty(Icon::Upload, title, advice, None)])
        };
        ui::region(move || ui::optional((depth.get() > 0).then(veil)))
    }

    pub fn file_picker(self, label: &'static str) -> AnyView {
        let receive = self.receiver();
        let on_change = move |event| {
            let input: HtmlInputElement = event_target(&event);
            receive(input.files());
            // So that the same file can be chosen again once it is mended.
            input.set_value("");
        };
        view! { <label class="button">{Icon::Upload.view()}{label}<input class="file-input" type="file" multiple on:change=on_change /></label> }
            .into_any()
    }

    fn receiver(self) -> impl Fn(Option<FileList>) + Copy + 'static {
        let (api, navigator, toasts, server) =
            (Api::current(), Navigator::current(), Toasts::current(), visit::server());
        let path = use_location().pathname;
        move |list| {
            let files: Vec<_> =
                list.iter().flat_map(|list| (0..list.length()).filter_map(|index| list.get(index))).collect();
            if self.hand_over(files.clone()) {
                return;
            }
            let limit = server.get().map_or(u64::MAX, |server| server.max_upload_bytes);
            spawn_local(async move {
                let mut read = Vec::new();
                for file in &files {
                    match read_text(file, limit).await {
                        Ok(text) => read.push(TextFile { name: file.name(), text }),
                        Err(problem) => {
                            return toasts.show(Err(ApiError::local(format!("“{}” {problem}", file.name()))));
                        }
                    }
                }
                toasts.dismiss();
                self.add(read);
                if path.get() != api.href("/new") {
                    navigator.open(api.href("/new"));
                }
            });
        }
    }
}

async fn read_text(file: &web_sys::File, limit: u64) -> Result<String, String> {
    let size = file.size() as u64;
    if size > limit {
        let [size, limit] = [size, limit].map(|bytes| text::bytes(Some(bytes)));
        return Err(format!(
            "is too large: it has {size}, and this server takes {limit}. A sweep can describe many jobs in a few lines."
        ));
    }
    let content = JsFuture::from(file.array_buffer())
        .await
        .map_err(|_| "could not be read. If it is a folder, drop the files in it.")?;
    let bytes = js_sys::Uint8Array::new(&content).to_vec();
    let encoding = match bytes[..] {
        [0xFF, 0xFE, ..] => "utf-16le",
        [0xFE, 0xFF, ..] => "utf-16be",
        _ if std::str::from_utf8(&bytes).is_ok() => "utf-8",
        _ => "windows-1252",
    };
    match TextDecoder::new_with_label(encoding).and_then(|decoder| decoder.decode_with_u8_array(&bytes)) {
        Ok(text) if text.trim().is_empty() => Err("is empty. Save it, and drop it again.".to_owned()),
        Ok(text) if !text.contains(|letter| letter < '\t') => Ok(text),
        _ => {
            Err("is not a text file. A spec is YAML, JSON, JSON5 or KDL, and a table is CSV or JSON."
                .to_owned())
        }
    }
}

/// Adds files by name. If one of them is a spec, it takes the place of the present one.
fn merge(files: &mut Vec<TextFile>, mut added: Vec<TextFile>) {
    let extension = |file: &TextFile| file.name.rsplit('.').next().unwrap_or_default().to_ascii_lowercase();
    let is_spec = |file: &TextFile| match extension(file).as_str() {
        "yaml" | "yml" | "json5" | "kdl" => true,
        // A table can be JSON too.
        "json" => file.text.contains("\"jobs\""),
        "csv" | "tsv" | "txt" | "jsonl" | "ndjson" => false,
        _ => added.len() == 1 && files[0].text.trim().is_empty(),
    };
    if let Some(position) = added.iter().position(is_spec) {
        let spec = added.remove(position);
        // An earlier copy may be among the files that went with another spec.
        files.remove(0);
        files.retain(|old| old.name != spec.name);
        files.insert(0, spec);
    }
    for file in added {
        match files.iter_mut().find(|old| old.name == file.name) {
            Some(old) => *old = file,
            None => files.push(file),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn file(name: &str, text: &str) -> TextFile {
        TextFile { name: name.to_owned(), text: text.to_owned() }
    }

    #[test]
    fn a_file_that_becomes_the_spec_leaves_no_older_copy() {
        let mut files = vec![blank()];
        merge(&mut files, vec![file("a.yaml", "a"), file("b.yaml", "old")]);
        merge(&mut files, vec![file("b.yaml", "new")]);
        assert_eq!(files, [file("b.yaml", "new")]);
    }

    #[test]
    fn a_spec_comes_first_and_a_table_never_replaces_it() {
        let mut files = vec![blank()];
        merge(&mut files, vec![file("rows.json", "[]"), file("flow.json", r#"{"jobs": []}"#)]);
        merge(&mut files, vec![file("rows.json", "[1]")]);
        assert_eq!(files, [file("flow.json", r#"{"jobs": []}"#), file("rows.json", "[1]")]);
    }
}
