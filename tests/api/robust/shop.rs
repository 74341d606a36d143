//! A shop whose handlers are written as the cancellation guide advises. Each sale moves one item
//! from `stock` to `sold` across an await.

use futures::future::{BoxFuture, join_all};

use super::*;

const PATIENCE: Duration = ms(48);
const WORK: Duration = ms(5);

#[derive(Clone, Copy, Debug, PartialEq)]
struct Shop {
    stock: usize,
    sold: usize,
}

#[derive(Debug, PartialEq)]
enum Error {
    Busy,
    SoldOut,
    Declined,
}

#[derive(Clone, Copy)]
enum Card {
    Good,
    Declined,
    Panics,
}

async fn check(card: Card) -> Result<(), Error> {
    sleep(WORK).await;
    match card {
        Card::Good => Ok(()),
        Card::Declined => Err(Error::Declined),
        Card::Panics => panic!("in the card reader"),
    }
}

#[derive(Clone)]
enum Service {
    Undoes(Arc<Mutex<Shop>>),
    Finishes(Arc<RobustMutex<Shop>>),
}

impl Service {
    fn all(stock: usize) -> Vec<Self> {
        let shop = Shop { stock, sold: 0 };
        let undoing = [Mutex::new(shop), Mutex::barging(shop)].map(Arc::new).map(Self::Undoes);
        [undoing, both(shop).map(Self::Finishes)].concat()
    }

    fn buy(&self, card: Card) -> BoxFuture<'static, Result<(), Error>> {
        match self.clone() {
            Self::Undoes(shop) => buy_or_undo(shop, card).boxed(),
            Self::Finishes(shop) => buy_to_completion(shop, card).boxed(),
        }
    }

    /// Panics if the mutex is marked.
    async fn shop(&self) -> Shop {
        match self {
            Self::Undoes(shop) => *shop.lock().await,
            Self::Finishes(shop) => *shop.inspect().await.unwrap(),
        }
    }
}

async fn buy_or_undo(shop: Arc<Mutex<Shop>>, card: Card) -> Result<(), Error> {
    let start_by = Instant::now() + PATIENCE;
    let sale = shop.transaction(async |shop| {
        if Instant::now() > start_by {
            return Err(Error::Busy);
        }
        shop.stock = shop.stock.checked_sub(1).ok_or(Error::SoldOut)?;
        check(card).await?;
        shop.sold += 1;
        Ok(())
    });
    sale.await
}

async fn buy_to_completion(shop: Arc<RobustMutex<Shop>>, card: Card) -> Result<(), Error> {
    let start_by = Instant::now() + PATIENCE;
    let sale = async move |shop: OwnedInspectGuard<Shop>| {
        if Instant::now() > start_by {
            return Err(Error::Busy);
        }
        let left = shop.stock.checked_sub(1).ok_or(Error::SoldOut)?;
        let mut shop = OwnedInspectGuard::begin(shop);
        shop.stock = left;
        check(card).await?;
        shop.sold += 1;
        OwnedRobustGuard::finish(shop);
        Ok(())
    };
    loop {
        match Arc::clone(&shop).run_to_completion(sale).await {
            Ok(result) => return result,
            Err(_) => shop.repair(async |shop| shop.stock += 1).await,
        }
    }
}

/// Starts `count` requests 4 ms apart, which is faster than they can be served.
async fn overload<F: Future>(count: u32, request: impl Fn() -> F) -> Vec<F::Output> {
    let later = async |index| {
        sleep(ms(4) * index).await;
        request().await
    };
    join_all((0..count).map(later)).await
}

#[tokio::test(start_paused = true)]
#[cfg_attr(miri, ignore)]
async fn under_overload_late_requests_fail_alone_and_the_shop_works_at_full_speed() {
    for service in Service::all(1_000) {
        let results = overload(200, || tokio::spawn(service.buy(Card::Good))).await;
        let results: Vec<_> = results.into_iter().map(Result::unwrap).collect();
        let sold = results.iter().filter(|result| result.is_ok()).count();
        let late = results.iter().filter(|result| **result == Err(Error::Busy)).count();
        // The last request comes at 796 ms and may start until 844 ms, which is time for 169 sales.
        assert_eq!((sold, late), (169, 31));
        assert_eq!(service.shop().await, Shop { stock: 1_000 - sold, sold });
        assert_eq!(service.buy(Card::Good).await, Ok(()));
    }
}

#[tokio::test(start_paused = true)]
#[cfg_attr(miri, ignore)]
async fn under_overload_a_tight_timeout_round_the_whole_call_loses_and_marks_nothing() {
    for service in Service::all(1_000) {
        let request = || tokio::spawn(timeout(PATIENCE, service.buy(Card::Good)));
        let results = overload(200, request).await;
        let answered = results.iter().filter(|result| matches!(result, Ok(Ok(Ok(()))))).count();
        let shop = service.shop().await;
        assert_eq!(shop.stock + shop.sold, 1_000);
        assert!(answered < 200);
        match service {
            Service::Undoes(_) => assert_eq!(shop.sold, answered),
            Service::Finishes(_) => assert!(shop.sold > answered),
        }
        assert_eq!(service.buy(Card::Good).await, Ok(()));
    }
}

#[tokio::test(start_paused = true)]
async fn a_hang_up_or_a_refusal_leaves_later_requests_working() {
    for service in Service::all(2) {
        assert!(timeout(ms(2), service.buy(Card::Good)).await.is_err());
        let sold = usize::from(matches!(service, Service::Finishes(_)));
        assert_eq!(service.shop().await, Shop { stock: 2 - sold, sold });
        for _ in sold..2 {
            assert_eq!(service.buy(Card::Good).await, Ok(()));
        }
        for _ in 0..2 {
            assert_eq!(service.buy(Card::Good).await, Err(Error::SoldOut));
            assert_eq!(service.shop().await, Shop { stock: 0, sold: 2 });
        }
    }
}

#[tokio::test(start_paused = true)]
async fn a_declined_card_or_a_panic_fails_one_request_and_loses_no_stock() {
    for service in Service::all(100) {
        let cards = [Card::Declined, Card::Good, Card::Panics, Card::Declined, Card::Good];
        let results = join_all(cards.map(|card| tokio::spawn(service.buy(card)))).await;
        let results: Vec<_> = results.into_iter().map(Result::ok).collect();
        let declined = || Some(Err(Error::Declined));
        assert_eq!(results, [declined(), Some(Ok(())), None, declined(), Some(Ok(()))]);
        assert_eq!(service.buy(Card::Good).await, Ok(()));
        assert_eq!(service.shop().await, Shop { stock: 97, sold: 3 });
    }
}
