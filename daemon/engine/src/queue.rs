//! The writer's queue. It has two priorities, so that a caller with many calls in flight does not
//! delay a caller with few.

use std::{
    collections::VecDeque,
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

/// Waking a sleeping thread is a large part of a call's time. So while calls follow each other
/// within this gap, the writer polls for the next one for that long before it sleeps.
const BUSY_GAP: Duration = Duration::from_micros(200);

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Priority {
    #[default]
    High,
    Low,
}

/// Each priority has its own FIFO queue. The two are served alternately, so neither starves.
pub struct Queue<T> {
    arrivals: mpsc::Receiver<(Priority, T)>,
    queues: [VecDeque<T>; 2],
    next: usize,
    /// Whether the last wait was within [`BUSY_GAP`].
    is_busy: bool,
}

impl<T> Queue<T> {
    pub fn new() -> (mpsc::Sender<(Priority, T)>, Self) {
        let (sender, arrivals) = mpsc::channel();
        (sender, Self { arrivals, queues: Default::default(), next: 0, is_busy: false })
    }

    pub fn take(&mut self) -> Option<T> {
        for (priority, item) in self.arrivals.try_iter() {
            self.queues[priority as usize].push_back(item);
        }
        let priority = if self.queues[self.next].is_empty() { 1 - self.next } else { self.next };
        self.next = 1 - priority;
        self.queues[priority].pop_front()
    }

    /// `None` once every sender has gone.
    pub fn wait(&mut self) -> Option<T> {
        let (started, mut item) = (Instant::now(), self.take());
        while item.is_none() && self.is_busy && started.elapsed() < BUSY_GAP {
            thread::yield_now();
            item = self.take();
        }
        let item = item.or_else(|| Some(self.arrivals.recv().ok()?.1));
        self.is_busy = started.elapsed() < BUSY_GAP;
        item
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_priorities_alternate_and_each_keeps_its_order() {
        let (sender, mut queue) = Queue::new();
        "abcd".chars().for_each(|item| sender.send((Priority::Low, item)).unwrap());
        "12".chars().for_each(|item| sender.send((Priority::High, item)).unwrap());
        drop(sender);
        assert_eq!(std::iter::from_fn(|| queue.wait()).collect::<String>(), "1a2bcd");
    }
}
