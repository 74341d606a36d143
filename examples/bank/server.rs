//! The bank over HTTP. Each path ends with the milliseconds that its client will wait for a turn.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::bank::{Bank, Error};
use crate::store::Id;

/// Serves until `shutdown`, and then answers the requests that it has accepted.
pub async fn serve(
    listener: TcpListener,
    bank: Arc<Bank>,
    shutdown: CancellationToken,
) -> io::Result<()> {
    let app = Router::new()
        .route("/balance/{id}/within/{ms}", get(balance))
        .route("/transfer/{from}/{to}/{amount}/within/{ms}", post(transfer))
        .with_state(Arc::clone(&bank));
    axum::serve(listener, app).with_graceful_shutdown(shutdown.cancelled_owned()).await?;
    // A transfer whose client hung up may still be running, or the last one may have failed.
    bank.repair().await.map_err(|_| io::Error::other("the last transfer was not rolled back"))
}

async fn balance(
    State(bank): State<Arc<Bank>>,
    Path((id, ms)): Path<(Id, u32)>,
) -> Result<String, Error> {
    let balance = bank.balance(id, Duration::from_millis(ms.into())).await?;
    Ok(balance.to_string())
}

async fn transfer(
    State(bank): State<Arc<Bank>>,
    Path((from, to, amount, ms)): Path<(Id, Id, u64, u32)>,
) -> Result<(), Error> {
    bank.transfer(from, to, amount, Duration::from_millis(ms.into())).await
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let status = match self {
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::SameAccount => StatusCode::BAD_REQUEST,
            Self::NotEnoughMoney => StatusCode::CONFLICT,
            Self::Busy => StatusCode::SERVICE_UNAVAILABLE,
            Self::StoreFailed => StatusCode::BAD_GATEWAY,
            Self::NoAnswer => StatusCode::GATEWAY_TIMEOUT,
        };
        (status, format!("{self:?}")).into_response()
    }
}
