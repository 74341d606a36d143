//! The bank over HTTP.

use std::io;
use std::sync::Arc;

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post};
use tokio::net::TcpListener;

use crate::bank::{Bank, Refusal};
use crate::store::Id;

/// Serves until the bank's token is cancelled. Requests that are waiting for a lock are then
/// refused, and those that hold their locks are allowed to finish.
pub async fn serve(listener: TcpListener, bank: Arc<Bank>) -> io::Result<()> {
    let app = Router::new()
        .route("/balance/{id}", get(balance))
        .route("/transfer/{from}/{to}/{amount}", post(transfer))
        .with_state(Arc::clone(&bank));
    let shutdown = bank.shutdown.clone().cancelled_owned();
    axum::serve(listener, app).with_graceful_shutdown(shutdown).await?;
    bank.repair_all().await;
    Ok(())
}

async fn balance(State(bank): State<Arc<Bank>>, Path(id): Path<Id>) -> Result<String, Refusal> {
    Ok(bank.balance(id).await?.to_string())
}

async fn transfer(
    State(bank): State<Arc<Bank>>,
    Path((from, to, amount)): Path<(Id, Id, u64)>,
) -> Result<(), Refusal> {
    bank.transfer(from, to, amount).await
}

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        let status = match self {
            Self::NotFound => StatusCode::NOT_FOUND,
            Self::SameAccount => StatusCode::BAD_REQUEST,
            Self::NotEnoughMoney => StatusCode::CONFLICT,
            Self::Busy | Self::ShuttingDown => StatusCode::SERVICE_UNAVAILABLE,
        };
        (status, format!("{self:?}")).into_response()
    }
}
