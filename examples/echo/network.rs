//! A host behind a router. Each step of the traffic nests two locks, and no two steps conflict.

use abortable_mutex::Mutex;

pub struct Network {
    pub router: Mutex<Router>,
    pub routes: Mutex<Routes>,
    pub host: Mutex<Host>,
}

#[derive(Default)]
pub struct Router {
    pub is_up: bool,
    pub sent: Vec<&'static str>,
}

#[derive(Default)]
pub struct Routes {
    pub has_host: bool,
    pub queued: Vec<&'static str>,
}

#[derive(Default)]
pub struct Host {
    pub has_gateway: bool,
    pub received: Vec<&'static str>,
}

impl Network {
    /// A packet comes in from outside.
    pub async fn arrive(&self, packet: &'static str) {
        let router = self.router.lock().await;
        if router.is_up {
            self.routes.lock().await.queued.push(packet);
        }
    }

    /// The router passes its packets to the host.
    pub async fn deliver(&self) {
        let mut routes = self.routes.lock().await;
        if routes.has_host {
            self.host.lock().await.received.append(&mut routes.queued);
        }
    }

    /// The host sends back what it has received.
    pub async fn reply(&self) {
        let mut host = self.host.lock().await;
        if host.has_gateway {
            self.router.lock().await.sent.append(&mut host.received);
        }
    }
}
