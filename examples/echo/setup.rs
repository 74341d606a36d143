//! Set-up nests the locks the other way round. That is harmless, as it ends before any traffic.

use abortable_mutex::Mutex;

use super::network::Network;

pub async fn connect() -> Network {
    let network = Network {
        router: Mutex::default().named("router"),
        routes: Mutex::default().named("routes"),
        host: Mutex::default().named("host"),
    };
    {
        let mut routes = network.routes.lock().await;
        let mut router = network.router.lock().await;
        let mut host = network.host.lock().await;
        routes.has_host = true;
        router.is_up = true;
        host.has_gateway = true;
    }
    network
}
