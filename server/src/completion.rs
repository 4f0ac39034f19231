//! A request that changes something runs to its end, even if its client hangs up.
//!
//! A command needs no such help. This is for what goes on around one: staging an import, or calling sbatch.

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use weft_budget::Account;

use crate::{ApiError, AppState, access::Caller};

pub(crate) async fn run_to_completion(
    State(app): State<AppState>,
    request: Request,
    next: Next,
) -> Result<Response, ApiError> {
    if request.method().is_safe() {
        return Ok(next.run(request).await);
    }
    // Taken first, so that no shutdown falls between the check and the start.
    let _in_flight = app.writes_in_flight.token();
    // The server's own jobs get time to end during a shutdown, and may need the API for that.
    let is_from_job = request.extensions().get::<Caller>().is_some_and(Caller::is_work);
    if app.writes_in_flight.is_closed() && !is_from_job {
        return Err(ApiError::stopping());
    }
    Ok(app.writes_in_flight.spawn(Account::current().scope(next.run(request))).await?)
}
