//! What the types of all the locks have in common, and the tools that ask about them.

use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};

use abortable_mutex as ours;
use futures::future::FusedFuture;

pub type SyncOnly = std::sync::MutexGuard<'static, u8>;

/// Tells which traits a type has, even one with no name: an inherent method wins where its bound
/// holds.
pub struct TraitsOf<T: ?Sized>(pub PhantomData<T>);

macro_rules! methods {
    ($($method:ident: $trait:ident),+) => {
        pub trait Otherwise {
            $(fn $method(&self) -> bool { false })+
        }
        impl<T: ?Sized> Otherwise for TraitsOf<T> {}
        $(impl<T: ?Sized + $trait> TraitsOf<T> {
            pub fn $method(&self) -> bool { true }
        })+
    };
}

methods!(send: Send, sync: Sync, unpin: Unpin, unwind: UnwindSafe, ref_unwind: RefUnwindSafe);

/// Whether a type is `Send`, `Sync`, `Unpin`, `UnwindSafe` and `RefUnwindSafe`, in that order.
macro_rules! auto_traits {
    (of $traits:expr) => {{
        let it = $traits;
        [it.send(), it.sync(), it.unpin(), it.unwind(), it.ref_unwind()]
    }};
    ($type:ty) => { auto_traits!(of TraitsOf::<$type>(std::marker::PhantomData)) };
}
pub(crate) use auto_traits;

/// Checks that a future is fused, shows its name, and panics if polled again.
#[track_caller]
pub fn finishes_once<F: FusedFuture + std::fmt::Debug>(future: F, name: &str) {
    let (task, mut future) = (crate::task::Task::new(), Box::pin(future));
    assert_eq!(format!("{future:?}"), format!("{name} {{ .. }}"));
    assert!(!future.is_terminated());
    task.finish(&mut future);
    assert!(future.is_terminated());
    let message = crate::panic_of(|| task.poll(&mut future));
    assert_eq!(message, "lock future polled after it completed");
}

#[test]
fn the_select_of_the_futures_crate_takes_every_wait() {
    let locks = [(); 4].map(|()| std::sync::Arc::new(ours::RwLock::new(())));
    let (mut read, mut write) = (locks[0].read(), locks[1].write());
    let mut owned = (locks[2].clone().read_owned(), locks[3].clone().write_owned());
    let mut served = 0;
    futures::executor::block_on(async {
        loop {
            futures::select! {
                _ = read => served += 1,
                _ = write => served += 1,
                _ = &mut owned.0 => served += 1,
                _ = &mut owned.1 => served += 1,
                complete => break,
            }
        }
        #[cfg(feature = "std")]
        futures::select! {
            guard = ours::LockMap::new().lock(1) => assert_eq!(guard.key(), &1),
            guard = ours::LockMap::new().lock_shared(1) => assert_eq!(guard.key(), &1),
        }
    });
    assert_eq!(served, 4);
}
