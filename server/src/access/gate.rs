//! What surrounds every handler: who calls is settled before it, and what they get to see after it.

use std::{sync::Arc, time::Duration};

use axum::{
    body::{Body, HttpBody},
    extract::{Request, State},
    http::{HeaderValue, StatusCode, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use futures_util::{StreamExt, stream};
use tokio::sync::watch;

use super::{
    Caller, Principal, audit,
    caller::Call,
    credentials::{self, Credential},
    disclosure, lock,
};
use crate::{
    ApiError, AppState, now,
    operations::{Arrival, Operations},
};

const OPEN_TO_STRANGERS: [&str; 3] = ["/whoami", "/sign_in", "/sign_out"];

/// Lets a request on only with valid credentials, whether or not its handler asks who is calling.
pub(crate) async fn authenticate(
    State((app, operations)): State<(AppState, Arc<Operations>)>,
    request: Request,
    next: Next,
) -> Response {
    let Arrival { is_on_torc_mount, route } = Arrival::of(&request);
    let mut response = serve(app, &operations, route.to_owned(), request, next).await.into_response();
    // On the other mount, this would have browsers open their own dialog in front of the dashboard.
    if is_on_torc_mount && response.status() == StatusCode::UNAUTHORIZED {
        response
            .headers_mut()
            .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"Torc\""));
    }
    response
}

async fn serve(
    app: AppState,
    operations: &Operations,
    route: String,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    let (mut parts, body) = request.into_parts();
    // Taken first, so that no revocation falls between the check and the watch.
    let changes = app.access.changes();
    let identified = async {
        let credential = credentials::read(&app, &parts).await?;
        Ok::<_, ApiError>((Principal::of(&app, &credential).await?, Some(credential)))
    };
    let (principal, credential) = match identified.await {
        Err(error)
            if error.status == StatusCode::UNAUTHORIZED && OPEN_TO_STRANGERS.contains(&route.as_str()) =>
        {
            (Principal::Stranger, None)
        }
        identified => identified?,
    };
    let has_cookie = credentials::relies_on_cookie(&app, &parts);
    let (method, uri) = (parts.method.clone(), parts.uri.clone());
    let call = Call { app, principal, credential, has_cookie, method, route, uri, trail: Default::default() };
    if let Principal::Link { share, .. } = &call.principal {
        disclosure::check_request(&call, share.includes)?;
        lock(&call.trail).limited_to = Some(share.includes);
    }
    let caller = Caller(Arc::new(call));
    parts.extensions.insert(caller.clone());
    let response = next.run(Request::from_parts(parts, body)).await;
    if !response.status().is_success() {
        return Ok(response);
    }
    audit::record_unless_recorded(&caller, operations).await;
    let limited_to = lock(&caller.0.trail).limited_to;
    let response = match limited_to {
        Some(includes) => {
            let length = response.body().size_hint().exact();
            crate::http::memory::spend_for_filtering(length).await?;
            disclosure::screen_reply(&caller.0.route, response, includes).await?
        }
        None => response,
    };
    let is_stream = response.body().size_hint().exact().is_none();
    Ok(if is_stream { response.map(|body| while_allowed(body, caller, changes)) } else { response })
}

/// Ends a stream or a download as soon as its caller could no longer ask for it.
fn while_allowed(body: Body, caller: Caller, changes: watch::Receiver<()>) -> Body {
    let state = (body.into_data_stream(), caller, changes);
    let chunks = stream::unfold(state, |(mut chunks, caller, mut changes)| async move {
        loop {
            tokio::select! {
                biased;
                () = caller.cause_for_doubt(&mut changes) => {}
                chunk = chunks.next() => return Some((chunk?, (chunks, caller, changes))),
            }
            if !caller.is_still_allowed().await {
                return None;
            }
        }
    });
    // The compression layer polls once more after the end.
    Body::from_stream(chunks.fuse())
}

impl Caller {
    /// Waits until the caller has lost what it was allowed in this request.
    pub(crate) async fn until_refused(&self) {
        let mut changes = self.0.app.access.changes();
        while self.is_still_allowed().await {
            self.cause_for_doubt(&mut changes).await;
        }
    }

    async fn cause_for_doubt(&self, changes: &mut watch::Receiver<()>) {
        // The sender lives as long as the state that this caller holds.
        match self.0.principal.expires_at() {
            None => drop(changes.changed().await),
            Some(moment) => {
                let left = Duration::from_millis((moment - now()).max(0) as u64 + 1);
                let _ = tokio::time::timeout(left, changes.changed()).await;
            }
        }
    }

    /// The same request, judged by the present rights.
    pub(crate) async fn renewed(&self) -> Result<Self, ApiError> {
        let Call { app, credential, has_cookie, method, route, uri, .. } = &*self.0;
        let Some(known) = credential else { return Ok(self.clone()) };
        Ok(Self(Arc::new(Call {
            app: app.clone(),
            principal: Principal::of(app, known).await?,
            credential: credential.clone(),
            has_cookie: *has_cookie,
            method: method.clone(),
            route: route.clone(),
            uri: uri.clone(),
            trail: Default::default(),
        })))
    }

    async fn is_still_allowed(&self) -> bool {
        if matches!(self.0.credential, Some(Credential::ServerOwner)) {
            return true;
        }
        let Ok(renewed) = self.renewed().await else { return false };
        let allowed = lock(&self.0.trail).allowed.clone();
        for (right, workflow) in allowed {
            if renewed.check(right, workflow).await.is_err() {
                return false;
            }
        }
        true
    }
}
