//! Accepts connections, and serves each until it closes, stalls or must give way to another.

use std::{
    convert::Infallible,
    io::{self, IoSlice},
    net::SocketAddr,
    pin::{Pin, pin},
    sync::{Arc, atomic::Ordering},
    task::{Context, Poll, ready},
    time::Duration,
};

use axum::{
    Router,
    body::{Body, Bytes, HttpBody},
    http::{Request, StatusCode, header},
};
use hyper::{
    body::{Frame, Incoming, SizeHint},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
};
use tokio_rustls::TlsAcceptor;
use tower::ServiceExt;
use weft_budget::Account;

use super::{
    Place,
    frames::FrameMeter,
    pace::{Pace, PacedBody},
};
use crate::{AppState, access::Connection};

/// It also bounds a request's head, whose address alone may have 64 KiB.
const BUFFER_BYTES: usize = 128 << 10;
/// After a failure to accept, such as for want of file descriptors.
const ACCEPT_PAUSE: Duration = Duration::from_millis(50);

trait Transport: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send + 'static> Transport for T {}

/// Returns when the server closes. A shutdown then waits for the replies that are under way.
pub(crate) async fn accept(
    app: AppState,
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
    router: impl Fn() -> Router,
) {
    while let Some(accepted) = app.closing.run_until_cancelled(listener.accept()).await {
        let Ok((stream, peer)) = accepted else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let guard = ConnectionGuard { place: app.traffic.enter(), app: app.clone() };
        let place = Arc::clone(&guard.place);
        let serving = serve(guard, stream, peer, tls.clone(), router());
        app.tasks.spawn(async move {
            tokio::select! {
                biased;
                () = serving => {}
                () = place.expired() => {}
            }
        });
        // A connection that has given way must get to close before a flood takes more file descriptors.
        tokio::task::yield_now().await;
    }
}

async fn serve(
    guard: ConnectionGuard,
    stream: TcpStream,
    peer: SocketAddr,
    tls: Option<TlsAcceptor>,
    router: Router,
) {
    // Without this, a short message can wait 40 ms for the acknowledgement of the one before.
    let _ = stream.set_nodelay(true);
    let closing = guard.app.closing.clone();
    let connection = Connection {
        peer: peer.ip(),
        is_encrypted: tls.is_some(),
        place: Arc::clone(&guard.place),
        presence: Arc::default(),
    };
    let stream: Box<dyn Transport> = match tls {
        None => Box::new(stream),
        Some(tls) => match closing.run_until_cancelled(Box::pin(tls.accept(stream))).await {
            Some(Ok(stream)) => Box::new(stream),
            _ => return,
        },
    };
    let service = service_fn(move |request| answer(router.clone(), connection.clone(), request));
    let socket = TokioIo::new(Socket::new(stream, guard));
    let serving = http1::Builder::new()
        .header_read_timeout(None)
        .max_buf_size(BUFFER_BYTES)
        .serve_connection(socket, service)
        .with_upgrades();
    let mut serving = pin!(serving);
    if closing.run_until_cancelled(serving.as_mut()).await.is_none() {
        serving.as_mut().graceful_shutdown();
        let _ = serving.await;
    }
}

async fn answer(
    router: Router,
    connection: Connection,
    request: Request<Incoming>,
) -> Result<axum::http::Response<Reply>, Infallible> {
    let place = Arc::clone(&connection.place);
    place.set_idle(false);
    let is_withheld = request.headers().contains_key(header::EXPECT);
    let mut request = request.map(|body| Body::new(PacedBody::new(body, &place, is_withheld)));
    request.extensions_mut().insert(connection);
    let response = router.oneshot(request).await?;
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        place.is_websocket.store(true, Ordering::Relaxed);
    }
    Ok(response.map(|body| Reply { body, place }))
}

/// A reply's body. Its connection is idle from when it is dropped.
struct Reply {
    body: Body,
    place: Arc<Place>,
}

impl HttpBody for Reply {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        Pin::new(&mut self.body).poll_frame(context)
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Reply {
    fn drop(&mut self) {
        self.place.set_idle(true);
    }
}

/// Holds a place until it is dropped.
struct ConnectionGuard {
    app: AppState,
    place: Arc<Place>,
}

impl Drop for ConnectionGuard {
    fn drop(&mut self) {
        self.app.traffic.leave(&self.place);
    }
}

/// A connection's stream, which lives on in a WebSocket. Writing fails if the client stops reading.
struct Socket {
    stream: Box<dyn Transport>,
    guard: ConnectionGuard,
    pace: Pace,
    /// The present wait is that of a flush, which only TLS has.
    is_flushing: bool,
    frames: Option<FrameMeter>,
}

impl Socket {
    fn new(stream: Box<dyn Transport>, guard: ConnectionGuard) -> Self {
        Self { stream, pace: Pace::new(&guard.place), guard, is_flushing: false, frames: None }
    }

    fn paced(&mut self, context: &mut Context, write: Poll<io::Result<usize>>) -> Poll<io::Result<usize>> {
        let Poll::Ready(written) = write else { return self.pace.poll_timeout(context).map(Err) };
        self.pace.advance(*written.as_ref().unwrap_or(&0));
        self.guard.place.note_write();
        Poll::Ready(written)
    }
}

impl AsyncRead for Socket {
    fn poll_read(self: Pin<&mut Self>, context: &mut Context, buffer: &mut ReadBuf) -> Poll<io::Result<()>> {
        let Self { stream, guard, frames, .. } = self.get_mut();
        let start = buffer.filled().len();
        ready!(Pin::new(stream).poll_read(context, buffer))?;
        if !guard.place.is_websocket.load(Ordering::Relaxed) {
            return Poll::Ready(Ok(()));
        }
        let frames = frames.get_or_insert_with(|| FrameMeter::new(Account::open(&guard.app.budget, 0)));
        Poll::Ready(frames.observe(&buffer.filled()[start..]).inspect_err(|_| buffer.set_filled(start)))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context, bytes: &[u8]) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write(context, bytes);
        self.paced(context, write)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context,
        slices: &[IoSlice],
    ) -> Poll<io::Result<usize>> {
        let write = Pin::new(&mut self.stream).poll_write_vectored(context, slices);
        self.paced(context, write)
    }

    /// Otherwise hyper would copy each reply into a buffer of its own.
    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let flush = Pin::new(&mut self.stream).poll_flush(context);
        let was_flushing = std::mem::replace(&mut self.is_flushing, flush.is_pending());
        if flush.is_ready() && !was_flushing {
            return flush;
        }
        self.paced(context, flush.map_ok(|()| 0)).map_ok(drop)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context) -> Poll<io::Result<()>> {
        let shutdown = Pin::new(&mut self.stream).poll_shutdown(context);
        self.paced(context, shutdown.map_ok(|()| 0)).map_ok(drop)
    }
}
