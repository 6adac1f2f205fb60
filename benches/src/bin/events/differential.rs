//! The queries in hand-written differential dataflow. It trusts its input to be a set, and so keeps no copy of it.

use crate::{Bid, Row, Workload, digest};
use differential_dataflow::VecCollection;
use differential_dataflow::input::Input;
use differential_dataflow::operators::CountTotal;
use std::cell::Cell;
use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

fn query<'s>(
    name: &str,
    bids: VecCollection<'s, u64, Bid>,
    auctions: VecCollection<'s, u64, Row>,
) -> VecCollection<'s, u64, Row> {
    match name {
        "filter" => bids.flat_map(|(id, auction, _, price, _)| (price > 90_000).then_some((id, auction, price))),
        "join" => {
            let sellers = auctions.flat_map(|(id, seller, category)| (category < 2).then_some((id, seller)));
            let bids = bids.map(|(id, auction, _, price, _)| (auction, (id, price)));
            bids.join_map(sellers, |_, &(id, price), &seller| (id, seller, price))
        }
        "window" => {
            let counts = bids.map(|(_, auction, _, _, time)| (auction, time / 50_000)).count_total();
            counts.map(|((auction, window), count)| (auction, window, count as i64))
        }
        "top" => {
            let prices = bids.map(|(_, auction, _, price, _)| (auction, price));
            prices
                .reduce(|_, sorted, out| out.push((*sorted[sorted.len() - 1].0, 1)))
                .map(|(auction, price)| (auction, price, 0))
        }
        other => panic!("no query {other}"),
    }
}

pub fn run(name: &'static str, workload: &Workload, workers: usize) -> (Duration, i64) {
    let workload = Arc::new(Workload { auctions: workload.auctions.clone(), bids: workload.bids.clone() });
    let running = timely::execute(timely::Config::process(workers), move |worker| {
        let (sum, index) = (Rc::new(Cell::new(0i64)), worker.index());
        let (mut bids, mut auctions, probe) = worker.dataflow::<u64, _, _>(|scope| {
            let ((bid_input, bids), (auction_input, auctions), sum) =
                (scope.new_collection(), scope.new_collection(), Rc::clone(&sum));
            let add = move |&(row, _, change): &(Row, u64, isize)| {
                sum.set(sum.get().wrapping_add(digest(row, change as i64)))
            };
            (bid_input, auction_input, query(name, bids, auctions).inspect(add).probe().0)
        });
        workload.auctions.iter().skip(index).step_by(workers).for_each(|&row| auctions.insert(row));
        let start = Instant::now();
        for ((added, removed), time) in workload.commits().zip(1..) {
            added.iter().skip(index).step_by(workers).for_each(|&bid| bids.insert(bid));
            removed.iter().skip(index).step_by(workers).for_each(|&bid| bids.remove(bid));
            bids.advance_to(time);
            auctions.advance_to(time);
            bids.flush();
            auctions.flush();
            worker.step_while(|| probe.less_than(&time));
        }
        (start.elapsed(), sum.get())
    });
    let ends = running.expect("the workers start").join().into_iter().map(|end| end.expect("a worker ends"));
    ends.fold((Duration::ZERO, 0), |(longest, sum), (time, own)| (longest.max(time), own.wrapping_add(sum)))
}
