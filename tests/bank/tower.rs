//! A `tower::Service` that takes the lock in `poll_ready`, behind axum on loopback.

use std::task::{Context, Poll, ready};
use std::{convert::Infallible, io, sync::Arc};

use abortable_mutex::{Mutex, OwnedMutexGuard, OwnedSeat};
use axum::{Router, extract::Request};
use futures::future::{BoxFuture, try_join_all};
use tokio::{io::AsyncReadExt, net::TcpListener};

/// Hands out numbered tickets. It is ready when it holds the counter.
struct Tickets {
    counter: Arc<Mutex<u64>>,
    seat: OwnedSeat<u64>,
    ready: Option<OwnedMutexGuard<u64>>,
}

impl Tickets {
    fn new(counter: Arc<Mutex<u64>>) -> Self {
        Self { seat: Arc::clone(&counter).seat_owned(), counter, ready: None }
    }
}

/// A clone has a seat of its own, and is not ready.
impl Clone for Tickets {
    fn clone(&self) -> Self {
        Self::new(Arc::clone(&self.counter))
    }
}

impl tower::Service<Request> for Tickets {
    type Response = String;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<String, Infallible>>;

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        if self.ready.is_none() {
            self.ready = Some(ready!(self.seat.poll_lock(cx)));
        }
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, _: Request) -> Self::Future {
        let mut counter = self.ready.take().expect("`poll_ready` comes before `call`");
        Box::pin(async move {
            let ticket = *counter;
            tokio::task::yield_now().await;
            *counter = ticket + 1;
            Ok(ticket.to_string())
        })
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[cfg_attr(miri, ignore)]
async fn concurrent_requests_each_get_a_ticket_of_their_own() -> io::Result<()> {
    let listener = TcpListener::bind("127.0.0.1:0").await?;
    let address = listener.local_addr()?;
    let app = Router::new().route_service("/ticket", Tickets::new(Arc::default()));
    tokio::spawn(axum::serve(listener, app).into_future());

    let get_ticket = async |_| -> io::Result<u64> {
        let mut reply = String::new();
        crate::send(address, "GET /ticket").await?.read_to_string(&mut reply).await?;
        reply.lines().last().unwrap_or_default().parse().map_err(io::Error::other)
    };
    let mut tickets = try_join_all((0..100).map(get_ticket)).await?;
    tickets.sort_unstable();
    assert!(tickets.into_iter().eq(0..100), "a ticket was given twice");
    Ok(())
}
