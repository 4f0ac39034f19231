//! The answer to a request, kept up to date for as long as its page is shown.

use std::{any::Any, marker::PhantomData, sync::Arc, time::Duration};

use leptos::{prelude::*, task::spawn_local};
use serde::de::DeserializeOwned;

use super::{Api, ApiError, Live, Reply, Request, parse};

/// The type is erased so that the machinery below is compiled once, not once for each kind of answer.
type Answer = Result<Arc<dyn Any + Send + Sync>, ApiError>;
type Source = Box<dyn Fn() -> Option<Request> + Send + Sync>;

/// The values of [`Pace::rest`].
const BRISK: Option<(f64, f64)> = Some((100.0, 2.0));
const CALM: Option<(f64, f64)> = Some((1500.0, 8.0));

pub struct Query<T> {
    answer: RwSignal<Option<Answer>>,
    is_resting: RwSignal<bool>,
    kind: PhantomData<fn() -> T>,
}

impl<T> Copy for Query<T> {}

impl<T> Clone for Query<T> {
    fn clone(&self) -> Self {
        *self
    }
}

/// Each constructor takes a function that gives the request, or `None` for none. It may read signals.
impl<T: DeserializeOwned + Send + Sync + 'static> Query<T> {
    /// Asked again as soon as anything changes.
    pub fn live(request: impl Fn() -> Option<Request> + Send + Sync + 'static) -> Self {
        Self::new(Pace { rest: BRISK, is_rendered: true }, Box::new(request))
    }

    /// As [`Self::live`], but left to the browser: for an answer that may be slow the first time.
    pub fn followed(request: impl Fn() -> Option<Request> + Send + Sync + 'static) -> Self {
        Self::new(Pace { rest: BRISK, is_rendered: false }, Box::new(request))
    }

    /// Asked again every few seconds at most: for answers that cost the server more.
    pub fn calm(request: impl Fn() -> Option<Request> + Send + Sync + 'static) -> Self {
        Self::new(Pace { rest: CALM, is_rendered: true }, Box::new(request))
    }

    /// As [`Self::calm`], but left to the browser: for what only it draws.
    pub fn deferred(request: impl Fn() -> Option<Request> + Send + Sync + 'static) -> Self {
        Self::new(Pace { rest: CALM, is_rendered: false }, Box::new(request))
    }

    /// Asked again only when the request changes.
    pub fn once(request: impl Fn() -> Option<Request> + Send + Sync + 'static) -> Self {
        Self::new(Pace { rest: None, is_rendered: true }, Box::new(request))
    }

    /// As [`Self::once`], but left to the browser: for dry runs and searches.
    pub fn on_demand(request: impl Fn() -> Option<Request> + Send + Sync + 'static) -> Self {
        Self::new(Pace { rest: None, is_rendered: false }, Box::new(request))
    }

    fn new(pace: Pace, request: Source) -> Self {
        let Asker { answer, is_resting, .. } =
            keep_fresh(pace, request, |json| Ok(Arc::new(parse::<T>(json)?)));
        Self { answer, is_resting, kind: PhantomData }
    }

    /// Cuts its rest short, when it is known that the answer has changed.
    pub fn hurry(self) {
        self.is_resting.set(false);
    }

    /// `None` until the first answer. After a change of request, the old answer stays until the new one comes.
    pub fn state(self) -> Option<Result<Arc<T>, ApiError>> {
        match self.answer.try_get()?? {
            Ok(value) => value.downcast().ok().map(Ok),
            Err(error) => Some(Err(error)),
        }
    }

    pub fn get(self) -> Option<Arc<T>> {
        self.state()?.ok()
    }

    pub fn get_untracked(self) -> Option<Arc<T>> {
        untrack(|| self.get())
    }
}

#[derive(Clone, Copy)]
struct Pace {
    /// Between an answer and the next asking: at least this many milliseconds, and at least this many times as
    /// long as the answer took. So an open tab never keeps a busy server busier.
    rest: Option<(f64, f64)>,
    is_rendered: bool,
}

/// A request, and how much had happened when it was made.
#[derive(Clone, PartialEq)]
struct Asking {
    request: Request,
    acts: u32,
    changes: u32,
}

#[derive(Clone, Copy)]
struct Asker {
    api: Api,
    pace: Pace,
    parse: fn(&str) -> Answer,
    answer: RwSignal<Option<Answer>>,
    /// What `answer` was made from.
    reply: StoredValue<Option<(Request, Reply)>>,
    latest: StoredValue<Option<Asking>>,
    is_resting: RwSignal<bool>,
}

fn keep_fresh(pace: Pace, source: Source, parse: fn(&str) -> Answer) -> Asker {
    let (api, live) = (Api::current(), Live::current());
    let (answer, reply, latest, is_resting) = Default::default();
    let asker = Asker { api, pace, parse, answer, reply, latest, is_resting };
    let request = Memo::new(move |_| source());
    let wanted = move || {
        let (acts, changes) = pace.rest.map_or((0, 0), |_| (live.acts.get(), live.changes.get()));
        Some(Asking { request: request.get()?, acts, changes })
    };

    if let Some(first) = untrack(wanted) {
        if !pace.is_rendered {
            api.foresee(&first.request);
        } else if let Some(reply) = api.preloaded(&first.request) {
            asker.accept(first.request.clone(), reply);
            latest.set_value(Some(first));
        }
    }
    Effect::new(move || match wanted() {
        Some(wanted) => {
            let last = latest.get_value().filter(|last| last.request == wanted.request);
            let is_due = last.is_none_or(|last| {
                let is_stale =
                    last.acts != wanted.acts || (!is_resting.get() && last.changes != wanted.changes);
                is_stale && live.acts_under_way.get() == 0 && !live.is_offline.get()
            });
            if is_due {
                asker.ask(wanted);
            }
        }
        None => asker.forget(),
    });
    asker
}

impl Asker {
    fn ask(self, asking: Asking) {
        self.latest.set_value(Some(asking.clone()));
        self.is_resting.set(true);
        spawn_local(async move {
            let started = js_sys::Date::now();
            let reply = self.api.send(asking.request.clone()).await;
            if !self.is_latest(&asking) {
                return;
            }
            self.accept(asking.request.clone(), reply);
            let Some((least, factor)) = self.pace.rest else { return };
            let rest = least.max(factor * (js_sys::Date::now() - started)).min(30_000.0);
            let wake = move || {
                if self.is_latest(&asking) {
                    self.is_resting.set(false);
                }
            };
            set_timeout(wake, Duration::from_millis(rest as u64));
        });
    }

    /// False too once the page is gone.
    fn is_latest(self, asking: &Asking) -> bool {
        self.latest.try_with_value(|latest| latest.as_ref() == Some(asking)).unwrap_or(false)
    }

    fn accept(self, request: Request, reply: Reply) {
        // Through an outage, old data is of more use than an error.
        let is_outage = reply.as_ref().is_err_and(ApiError::is_outage);
        let is_news = |old: &(Request, Reply)| old.0 != request || (old.1 != reply && !is_outage);
        if self.reply.read_value().as_ref().is_none_or(is_news) {
            self.answer.set(Some(reply.as_deref().map_err(Clone::clone).and_then(self.parse)));
            self.reply.set_value(Some((request, reply)));
        }
    }

    fn forget(self) {
        self.latest.set_value(None);
        self.reply.set_value(None);
        self.answer.maybe_update(|answer| answer.take().is_some());
    }
}
