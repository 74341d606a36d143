//! Every call can be awaited in a spawned task, even if the type of the data has a lifetime in it.
//!
//! These use macros, since a generic function would hide the lifetime from the compiler.

use std::borrow::Cow;

use super::*;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn the_calls_of_a_robust_mutex() {
    macro_rules! spawned {
        ($type:ty, $mutex:expr, $shown:expr) => {
            let mutex: Arc<RobustMutex<$type>> = Arc::new($mutex);
            let task = tokio::spawn(async move {
                let mut shown = Vec::new();
                let mut show = async |data: &mut $type| {
                    yield_now().await;
                    shown.push(format!("{data:?}"));
                };
                mutex.run(async |data| show(data).await).await?;
                let fallible = mutex.run_fallible(async |data| {
                    show(data).await;
                    Ok::<_, Interrupted>(())
                });
                fallible.await?;

                let guard = mutex.inspect().await?;
                yield_now().await;
                let guard = InspectGuard::begin(guard);
                yield_now().await;
                drop(guard);
                drop(mutex.lock_for_repair().await);
                drop(Arc::clone(&mutex).lock_owned_for_repair().await);
                mutex.repair(async |data| show(data).await).await;
                mutex.update(|data| shown.push(format!("{data:?}"))).await?;

                #[cfg(feature = "tokio")]
                Arc::clone(&mutex).run_to_completion(async |_guard| yield_now().await).await?;
                let guard = tokio::spawn(mutex.inspect_owned()).await.unwrap()?;
                let guard = OwnedInspectGuard::begin(guard);
                yield_now().await;
                shown.push(format!("{guard:?}"));
                Ok::<_, Interrupted>(shown)
            });
            assert_eq!(task.await.unwrap().unwrap(), [$shown; 5]);
        };
    }
    spawned!(Box<dyn Debug + Send>, RobustMutex::new(Box::new(1)), "1");
    spawned!(dyn Debug + Send, RobustMutex::new(2), "2");
    spawned!([u8], RobustMutex::new([3]), "[3]");
    spawned!(Vec<&'static str>, RobustMutex::new(vec!["a"]), r#"["a"]"#);
    spawned!(Cow<'static, str>, RobustMutex::barging("b".into()), r#""b""#);
}

trait Shape: Debug + Send {
    fn boxed(&self) -> Box<dyn Shape>;
}

impl Shape for u8 {
    fn boxed(&self) -> Box<dyn Shape> {
        Box::new(*self)
    }
}

impl Clone for Box<dyn Shape> {
    fn clone(&self) -> Self {
        self.boxed()
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_transaction() {
    macro_rules! spawned {
        ($type:ty, $old:expr, $new:expr, $shown:expr) => {
            let mutex: Arc<Mutex<$type>> = Arc::new(Mutex::new($old));
            let task = tokio::spawn(async move {
                let mut shown = Vec::new();
                let change = mutex.transaction(async |data| {
                    shown.push(format!("{data:?}"));
                    yield_now().await;
                    *data = $new;
                    Ok::<_, ()>(())
                });
                change.await.unwrap();
                shown.push(format!("{mutex:?}"));
                shown.join(" then ")
            });
            assert_eq!(task.await.unwrap(), $shown);
        };
    }
    spawned!(Vec<&'static str>, vec![], vec!["a"], r#"[] then Mutex { data: ["a"] }"#);
    spawned!(Box<dyn Shape>, Box::new(1), Box::new(2), "1 then Mutex { data: 2 }");
    spawned!(Cow<'static, str>, "a".into(), "b".into(), r#""a" then Mutex { data: "b" }"#);
}
