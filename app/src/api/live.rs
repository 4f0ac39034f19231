//! Knows when the data on a page may be out of date: from the server's event stream, and from the user's acts.

use std::time::Duration;

use leptos::{ev, prelude::*, task::spawn_local};
use wasm_bindgen::{JsCast, closure::Closure};
use web_sys::{EventSource, MessageEvent};
use weft_model::{
    WorkflowId,
    access::{CallerKind, WhoAmI},
    views::{LiveQuery, LiveUpdate},
};

use super::{Api, Request};

const RECONNECT_AFTER: Duration = Duration::from_millis(1500);
const LOOK_AGAIN_EVERY: Duration = Duration::from_secs(4);

/// What a page follows.
#[derive(Clone, Copy)]
pub enum Subject {
    Everything,
    Workflow(WorkflowId),
    Board(i64),
}

impl Subject {
    fn stream(self) -> Request {
        match self {
            Self::Everything => Request::get("/live"),
            Self::Workflow(id) => Request::get("/live").query(&LiveQuery { workflow_id: Some(id) }),
            Self::Board(id) => Request::get(format!("/boards/{id}/live")),
        }
    }

    async fn is_withdrawn(self, api: Api) -> bool {
        let path = match self {
            Self::Everything => return false,
            Self::Workflow(id) => format!("/workflows/{id}/access"),
            Self::Board(id) => format!("/boards/{id}"),
        };
        api.send(Request::get(path)).await.is_err_and(|error| matches!(error.status, 403 | 404))
    }
}

#[derive(Clone, Copy, Default)]
pub struct Live {
    /// Counts the news of changes.
    pub(super) changes: RwSignal<u32>,
    /// Counts the user's finished acts, whose effects must show at once.
    pub(super) acts: RwSignal<u32>,
    /// While an act is under way nothing is read: what it concerns may be half deleted.
    pub(super) acts_under_way: RwSignal<u32>,
    pub is_offline: RwSignal<bool>,
    pub is_hidden: RwSignal<bool>,
}

impl Live {
    pub fn provide() {
        let live = Self::default();
        Effect::new(move || {
            let on_change = move |_| live.is_hidden.set(document().hidden());
            window_event_listener(ev::Custom::<web_sys::Event>::new("visibilitychange"), on_change);
        });
        provide_context(live);
    }

    pub fn current() -> Self {
        expect_context()
    }

    pub fn note_change(self) {
        self.changes.update(|count| *count = count.wrapping_add(1));
    }

    /// Carries out something that changes the server's data.
    pub async fn during<T>(self, act: impl Future<Output = T>) -> T {
        *self.acts_under_way.write() += 1;
        let outcome = act.await;
        // A pause lets a navigation that the act has started take its page down first.
        let finish = move || {
            *self.acts_under_way.write() -= 1;
            *self.acts.write() += 1;
        };
        set_timeout(finish, Duration::from_millis(20));
        outcome
    }

    /// Samples and Slurm's queue change without any news of it.
    pub fn look_again_while(self, may_change: impl Fn() -> bool + Copy + 'static) {
        Effect::new(move || {
            let look_again = move || {
                if may_change() && !self.is_hidden.get() {
                    self.note_change();
                }
            };
            if let Ok(timer) = set_interval_with_handle(look_again, LOOK_AGAIN_EVERY) {
                on_cleanup(move || timer.clear());
            }
        });
    }

    /// Listens while the calling page is shown. Gives the latest news.
    pub fn follow(self, subject: Subject) -> ReadSignal<Option<LiveUpdate>> {
        let api = Api::current();
        let url = api.url(&subject.stream());
        let (latest, set_latest) = signal(None::<LiveUpdate>);
        let reconnect = Trigger::new();
        let is_deleted = Memo::new(
            move |_| matches!((subject, &*latest.read()), (Subject::Workflow(id), Some(update)) if update.deleted.contains(&id)),
        );
        let on_update = move |update: LiveUpdate| {
            set_latest.try_set(Some(update));
            self.is_offline.maybe_update(|is_offline| std::mem::replace(is_offline, false));
            self.note_change();
        };
        let on_loss = move || {
            self.is_offline.set(true);
            // The stream also ends with the visitor's session, link or right, which no reconnecting brings back.
            spawn_local(async move {
                let Ok(visitor) = api.call::<WhoAmI>(Request::get("/whoami")).await else { return };
                let is_wanted = || {
                    is_deleted.try_get_untracked() == Some(false) && self.acts_under_way.get_untracked() == 0
                };
                if visitor.kind == CallerKind::Stranger
                    || (is_wanted() && subject.is_withdrawn(api).await && is_wanted())
                {
                    super::reload();
                }
            });
            set_timeout(move || reconnect.notify(), RECONNECT_AFTER);
        };
        // A browser allows only six connections to a server, so a hidden tab gives up its own.
        Effect::new(move |_: Option<Option<Stream>>| {
            reconnect.track();
            (!self.is_hidden.get() && !is_deleted.get())
                .then(|| Stream::open(&url, on_update, on_loss))
                .flatten()
        });
        on_cleanup(move || _ = self.is_offline.try_set(false));
        latest
    }
}

/// An event stream that closes when it is dropped.
struct Stream {
    source: EventSource,
    _listeners: [Closure<dyn Fn(MessageEvent)>; 2],
}

impl Stream {
    fn open(
        url: &str,
        on_update: impl Fn(LiveUpdate) + 'static,
        on_loss: impl Fn() + 'static,
    ) -> Option<Self> {
        let source = EventSource::new(url).ok()?;
        let update = Closure::new(move |event: MessageEvent| {
            if let Some(update) = event.data().as_string().and_then(|json| serde_json::from_str(&json).ok()) {
                on_update(update);
            }
        });
        // The browser would give up for good on a proxy's error page, so we reconnect ourselves.
        let broken = source.clone();
        let error = Closure::new(move |_: MessageEvent| {
            broken.close();
            on_loss();
        });
        source.add_event_listener_with_callback("update", update.as_ref().unchecked_ref()).ok()?;
        source.set_onerror(Some(error.as_ref().unchecked_ref()));
        Some(Self { source, _listeners: [update, error] })
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        self.source.close();
    }
}
